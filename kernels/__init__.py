"""Incremental time-series estimators, each one compiled step over flat state."""

from .core.kernel import Kernel
from .core.model import Forecast, Model
from .dependence.acf import ACF
from .glue.decimate import Decimate
from .glue.expression import Expression
from .glue.lags import Difference, Lag
from .glue.returns import LogReturn, SimpleReturn
from .glue.rolling import Rolling
from .linear.ar import AR
from .smoothing.ewma import EWMA
from .smoothing.holt_winters import HoltWinters
from .statespace.kalman import Kalman
from .volatility.garch import GARCH

__all__ = [
    "ACF",
    "AR",
    "EWMA",
    "GARCH",
    "Decimate",
    "Difference",
    "Expression",
    "Forecast",
    "HoltWinters",
    "Kalman",
    "Kernel",
    "Lag",
    "LogReturn",
    "Model",
    "Rolling",
    "SimpleReturn",
]
