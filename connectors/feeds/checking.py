"""What `driftline check` can say of a feed without connecting to it."""

from ..errors import OptionError
from ..options import SinkOptions, SourceOptions
from .secrets import Unset
from .settings import MqttSettings, Settings, WebSocketSettings


def warnings(options: SourceOptions | SinkOptions) -> list[str]:
    """The warnings about a feed's options, without connecting.

    Raises OptionError for a wrong option. A secret need not be set where a config is checked.
    """
    settings: Settings
    try:
        if options.is_mqtt:
            settings = MqttSettings(options)
        elif isinstance(options, SourceOptions):
            settings = WebSocketSettings(options)
        else:
            raise OptionError("a WebSocket cannot be written to")
    except Unset as error:
        return [f"{options.uri}: {error}, and a run will need it"]
    except OptionError as error:
        raise OptionError(f"{options.uri}: {error}") from None
    return [settings.exposure] if settings.exposure else []
