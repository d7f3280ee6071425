"""Incremental time-series estimators, each one compiled step over flat state."""

from importlib import import_module
from typing import TYPE_CHECKING

from .core import registry

# A name is imported when it is first used, so that a program pays only for the kernels it runs.
if TYPE_CHECKING:
    from . import simulation as simulation
    from .alerts.change import Change as Change
    from .alerts.cusum import CUSUM as CUSUM
    from .alerts.threshold import Threshold as Threshold
    from .arima.arima import ARIMA as ARIMA
    from .arima.theory import ARMA as ARMA
    from .attitude.compass import Compass as Compass
    from .attitude.orientation import Orientation as Orientation
    from .conversion import convert as convert
    from .core.kernel import Kernel as Kernel
    from .core.model import Forecast as Forecast
    from .core.model import Model as Model
    from .dependence.acf import ACF as ACF
    from .dependence.ccf import CCF as CCF
    from .dependence.identify import Identify as Identify
    from .dependence.information import Information as Information
    from .dependence.robust_acf import RobustACF as RobustACF
    from .diagnostics.arch import ARCHTest as ARCHTest
    from .diagnostics.randomness import Randomness as Randomness
    from .diagnostics.seasons import Seasons as Seasons
    from .diagnostics.unit_root import ADF as ADF
    from .glue.decimate import Decimate as Decimate
    from .glue.expression import Expression as Expression
    from .glue.lags import Difference as Difference
    from .glue.lags import Lag as Lag
    from .glue.returns import LogReturn as LogReturn
    from .glue.returns import SimpleReturn as SimpleReturn
    from .glue.rolling import Rolling as Rolling
    from .inertial.allan import Allan as Allan
    from .inertial.health import SensorHealth as SensorHealth
    from .inertial.noise_model import NoiseModel as NoiseModel
    from .inertial.rest import Rest as Rest
    from .inertial.timing import Timing as Timing
    from .linear.ar import AR as AR
    from .linear.regression import Regression as Regression
    from .market.backtest import Backtest as Backtest
    from .market.bars import Bars as Bars
    from .market.beta import Beta as Beta
    from .market.beta import ReferencePrice as ReferencePrice
    from .market.cleaning import CleanPrice as CleanPrice
    from .market.cleaning import MidPrice as MidPrice
    from .market.crash import Crash as Crash
    from .market.horizon import Horizon as Horizon
    from .market.moments import Moments as Moments
    from .market.pattern import VolatilityPattern as VolatilityPattern
    from .market.portfolio import Portfolio as Portfolio
    from .market.realised import RealisedVariance as RealisedVariance
    from .market.value_at_risk import ValueAtRisk as ValueAtRisk
    from .memory.farima import FARIMA as FARIMA
    from .memory.fractional import FractionalDifference as FractionalDifference
    from .memory.hurst import Hurst as Hurst
    from .scoring.ahead import ScoreAhead as ScoreAhead
    from .scoring.best_of import BestOf as BestOf
    from .scoring.least_cost import LeastCost as LeastCost
    from .scoring.score import Score as Score
    from .smoothing.decomposition import Decomposition as Decomposition
    from .smoothing.ewma import EWMA as EWMA
    from .smoothing.holt_winters import HoltWinters as HoltWinters
    from .smoothing.moving_average import MovingAverage as MovingAverage
    from .spectral.spectrum import Spectrum as Spectrum
    from .statespace.kalman import Kalman as Kalman
    from .volatility.garch import GARCH as GARCH
    from .watch.watch import Watch as Watch
else:
    _MODULES = {
        "ACF": ".dependence.acf",
        "ADF": ".diagnostics.unit_root",
        "AR": ".linear.ar",
        "ARCHTest": ".diagnostics.arch",
        "ARIMA": ".arima.arima",
        "ARMA": ".arima.theory",
        "Allan": ".inertial.allan",
        "Backtest": ".market.backtest",
        "Bars": ".market.bars",
        "BestOf": ".scoring.best_of",
        "Beta": ".market.beta",
        "CCF": ".dependence.ccf",
        "CUSUM": ".alerts.cusum",
        "Change": ".alerts.change",
        "CleanPrice": ".market.cleaning",
        "Compass": ".attitude.compass",
        "Crash": ".market.crash",
        "Decimate": ".glue.decimate",
        "Decomposition": ".smoothing.decomposition",
        "Difference": ".glue.lags",
        "EWMA": ".smoothing.ewma",
        "Expression": ".glue.expression",
        "FARIMA": ".memory.farima",
        "Forecast": ".core.model",
        "FractionalDifference": ".memory.fractional",
        "GARCH": ".volatility.garch",
        "HoltWinters": ".smoothing.holt_winters",
        "Horizon": ".market.horizon",
        "Hurst": ".memory.hurst",
        "Identify": ".dependence.identify",
        "Information": ".dependence.information",
        "Kalman": ".statespace.kalman",
        "Kernel": ".core.kernel",
        "Lag": ".glue.lags",
        "LeastCost": ".scoring.least_cost",
        "LogReturn": ".glue.returns",
        "MidPrice": ".market.cleaning",
        "Model": ".core.model",
        "Moments": ".market.moments",
        "MovingAverage": ".smoothing.moving_average",
        "NoiseModel": ".inertial.noise_model",
        "Orientation": ".attitude.orientation",
        "Portfolio": ".market.portfolio",
        "Randomness": ".diagnostics.randomness",
        "RealisedVariance": ".market.realised",
        "ReferencePrice": ".market.beta",
        "Regression": ".linear.regression",
        "Rest": ".inertial.rest",
        "RobustACF": ".dependence.robust_acf",
        "Rolling": ".glue.rolling",
        "Score": ".scoring.score",
        "ScoreAhead": ".scoring.ahead",
        "Seasons": ".diagnostics.seasons",
        "SensorHealth": ".inertial.health",
        "SimpleReturn": ".glue.returns",
        "Spectrum": ".spectral.spectrum",
        "Threshold": ".alerts.threshold",
        "Timing": ".inertial.timing",
        "ValueAtRisk": ".market.value_at_risk",
        "VolatilityPattern": ".market.pattern",
        "Watch": ".watch.watch",
        "convert": ".conversion",
        "simulation": ".simulation",
    }
    __all__ = list(_MODULES)
    registry.promise({name: __name__ + module for name, module in _MODULES.items()})

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = import_module(_MODULES[name], __name__)
        globals()[name] = found = module if name == "simulation" else getattr(module, name)
        return found

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
