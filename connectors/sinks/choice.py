"""The sink for a URI."""

import os
from pathlib import Path

from msgspec import structs

from ..control import Control
from ..errors import OptionError
from ..options import SinkOptions
from .base import Sink


def sink_for(options: SinkOptions, control: Control, is_live: bool) -> Sink:
    """The sink for some options.

    Unless told otherwise, only a publisher drops rows, to keep up with a live source.
    """
    if is_live and options.is_zeromq and options.socket == "pub" and options.when_slow is None:
        options = structs.replace(options, when_slow="drop")
    sink = _sink(options, control)
    sink.keeps_undelivered = is_live and options.when_slow != "drop"
    return sink


def _sink(options: SinkOptions, control: Control) -> Sink:
    if options.is_mqtt:
        from .mqtt import MqttSink

        return MqttSink(options, control)
    if options.is_zeromq:
        from .sockets import SocketSink

        return SocketSink(options, control)
    if options.uri != "-" and options.path is None:
        raise OptionError(f"{options.uri} cannot be written to")
    _require_clear_name(options)
    sink: Sink
    if options.named_format == "parquet":
        from .parquet import ParquetSink

        sink = ParquetSink(options, control)
    else:
        from .files import FileSink

        sink = FileSink(options, control)
    if options.when_slow == "drop":
        from .dropping import Dropping

        return Dropping(sink)
    return sink


def _require_clear_name(options: SinkOptions) -> None:
    """Refuse a file name that promises another format than the file would hold.

    A name must not promise what the file will not hold. One with no ending gets CSV.
    """
    if (path := options.path) is None:
        return
    if options.uri.endswith(("/", os.sep)):
        raise OptionError(f"{options.uri} is a folder: name a file in it, such as out.csv")
    name = path.name.lower()
    bare = name.removesuffix(".gz").removesuffix(".zst")
    if options.named_format == "parquet" and bare != name:
        raise OptionError(f"{options.uri}: Parquet compresses itself, so leave off {path.suffix}")
    if options.named_format == "auto" and not options.dtype and Path(bare).suffix[1:2].isalpha():
        raise OptionError(
            f"{options.uri}: end the name in .csv, .tsv, .jsonl, .parquet or .bin, or state "
            "the format by adding ?format=csv"
        )
