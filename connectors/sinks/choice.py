"""The sink for a URI."""

from msgspec import structs

from ..control import Control
from ..errors import OptionError
from ..options import SinkOptions
from .base import Sink


def sink_for(options: SinkOptions, control: Control, is_live: bool) -> Sink:
    """Unless told otherwise, only a publisher drops rows, to keep up with a live source."""
    if options.is_socket:
        from .sockets import SocketSink

        policy = options.when_slow or ("drop" if is_live and options.socket == "pub" else "block")
        return SocketSink(structs.replace(options, when_slow=policy), control)
    if options.uri != "-" and options.path is None:
        raise OptionError(f"{options.uri} cannot be written to")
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
