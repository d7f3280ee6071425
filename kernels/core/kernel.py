"""The base class of every kernel."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, ParamSpec, Self, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..native.program import Switch
from . import arguments, attributes, display, frames, many, registry, reuse, unused
from .checks import Floats, as_floats, choice, suggestion
from .dated import warn
from .layout import Outputs
from .runner import Runner, built_in
from .step import Fields, Step, StepFunction, unpack
from .timestamps import instant, nanoseconds

_P = ParamSpec("_P")
_K = TypeVar("_K", bound="Kernel")
_FEW_LATE = 16  # rows; a batch this short may be out of order by chance


class Kernel:
    """One compiled step over flat, named state.

    A subclass checks its parameters, passes its step and fields to `__init__`, and may turn state
    into a report in `describe`. `class Mine(Kernel, name="mine")` also gives it a config name.

    A parameter can be read as an attribute. To change one, use `replace`.
    """

    name: ClassVar[str | None] = None
    _accuracy: ClassVar[str] = "exact"  # against the batch estimator, for the catalogue
    _reasons: Sequence[str] = ()
    _watched_key: str | None = None  # `Operator` describes this, the roster and the reasons
    _roster: tuple[str, ...] = ()
    _adviser: str | None = None  # and these two
    _advice: Sequence[str] = ()
    _channel_names: tuple[Any, ...] = ()  # of the table that it follows, if it does
    _input_names: tuple[str, ...] = ()
    _needs_time = False
    _switch: Switch | None = None
    _builder: str | None = None
    _given: tuple[Callable[..., Any], arguments.Given]  # to which constructor, and what
    _step: Step
    _state: NDArray[Any]  # a record for each channel
    _channels: int | None  # None for a single series
    _runner: Runner
    _is_reusable: ClassVar[bool] = False  # see `reuse`; it is not inherited

    def __init_subclass__(cls, name: str | None = None) -> None:
        cls.name, cls._is_reusable = name, vars(cls).get("_is_reusable", False)
        attributes.expose(cls, cls.__init__)
        if cls._is_reusable:
            cls.__init__ = reuse.initialiser(cls, cls.__init__)  # type: ignore[method-assign]
        if name is not None:
            registry.register(name, cls)
        for attribute, member in list(vars(cls).items()):
            if hasattr(getattr(member, "__func__", None), "is_builder"):
                attributes.expose(cls, member.__func__)
                if name is not None:
                    registry.register(f"{name}.{attribute}", getattr(cls, attribute))

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        kernel = super().__new__(cls)
        kernel.__dict__["_given"] = cls.__init__, arguments.kept(args, kwargs)
        return kernel

    if not TYPE_CHECKING:  # or a type checker would let any attribute be set

        def __setattr__(self, name: str, value: Any) -> None:
            # This costs 0.3 µs, so what every new kernel sets goes straight into `__dict__`.
            if name[:1] == "_" or attributes.should_set(self, name, value):
                super().__setattr__(name, value)

    def __init__(
        self,
        step: StepFunction,
        *,
        outputs: Outputs,
        params: Mapping[str, Any] | None = None,
        state: Mapping[str, Any] | None = None,
        work: Mapping[str, Any] | None = None,
        inputs: int | Sequence[str] = 1,
        time: str = "ignored",
        emits: bool = False,
    ) -> None:
        """Declare the kernel.

        Args:
            step: `step(row, params, state, out)`, run once per row.
            outputs: Names of the fields of `out`, the main one first. A mapping may give a field
                several names, which makes it a vector.
            params: Fixed values by name. Integers and flags are compiled in.
            state: Starting values by name: floats, integers, or arrays of either.
            work: Scratch arrays, which the step finds on `row`. They last for one row.
            inputs: The length of `row.values`, or their names; `row.x` is the first.
            time: "ignored", "optional" or "required"; the last two fill `row.time` and `row.dt`.
            emits: Whether the kernel emits only on rows where it sets `out.emitted = True`.
        """
        if time != "ignored":
            self._needs_time = choice("time", time, "ignored", "optional", "required") == "required"
        if type(inputs) is not int and isinstance(inputs, Sequence):
            self._input_names = (inputs,) if isinstance(inputs, str) else tuple(inputs)
            inputs = len(self._input_names)
        owner, timed = type(self).__name__, time != "ignored"
        unused.fields(step, timed, emits)
        self.__dict__["_step"] = Step(
            step, owner, inputs, outputs, params or {}, state or {}, work or {}, timed, emits
        )
        self.reset()

    @property
    def outputs(self) -> tuple[str, ...]:
        """Names of the per-row outputs, the main one first."""
        return self._step.outputs

    @built_in
    def update(self, x: Any, time: Any = None) -> Any:
        """Take one row and return the main output: a float, or an array for several channels."""
        if self._channels is not None or (self._step.inputs == 1 and _is_vector(x)):
            result = self.update_many([x], time, outputs=self.outputs[:1])
            return result[self.outputs[0]][0]
        self._require_time(time is not None)
        values = x if isinstance(x, float) and self._step.inputs == 1 else as_rows(self, [x])[0]
        stamp = instant(time) if time is not None and self._step.timed else None
        return self._runner.one(values, stamp, self._switch)

    @overload
    def update_many(
        self,
        x: NDArray[Any] | Sequence[Any],
        time: Any = None,
        outputs: Sequence[str] | None = None,
    ) -> dict[str, Floats]: ...

    @overload
    def update_many(
        self, x: Any, time: Any = None, outputs: Sequence[str] | None = None
    ) -> Any: ...

    def update_many(self, x: Any, time: Any = None, outputs: Sequence[str] | None = None) -> Any:
        """Take many rows and return each output, or only those named, as an array.

        `x` is a vector, rows by channels for a one-input kernel, or rows by inputs otherwise.
        `time` is in seconds or datetime64. For pandas, polars or Arrow data the answer is a table
        of that library, and a `time` column or an index of times stands in for `time`.
        """
        if type(x) is not np.ndarray and frames.library(x):
            return self._update_frame(frames.Frame(x), time, outputs)
        names = chosen_outputs(self, outputs)
        values = as_rows(self, x)
        if self._needs_time:
            self._require_time(time is not None)
        stamps = None if time is None else _stamps(self, time, len(values))

        channels = values.shape[1] if values.ndim == 2 else None
        if self._step.inputs == 1 and channels != self._channels:
            self._adopt_channels(channels)
        return self._runner.many(values, stamps, tuple(names))

    def report(self) -> dict[str, Any]:
        """What the kernel knows now. With several channels, each value gains a leading axis."""
        reports = self._reports(self._state, range(len(self._state)))
        if self._channels is None:
            return reports[0]
        return {name: np.array([report[name] for report in reports]) for name in reports[0]}

    @many.at_once
    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        """For subclasses: one channel's state as a report. `rows` and `missing` are added."""
        return {}

    def reset(self) -> None:
        """Forget every row, and be as first made. The parameters that `fit` chose are kept."""
        self.__dict__["_channel_names"] = ()
        self._hold(self._step.new_state(), None)

    def copy(self) -> Self:
        """An independent kernel with the same parameters and state."""
        return self._with_state(self._state, self._channels)

    def replace(self, **changes: Any) -> Self:
        """A kernel with some parameters changed that carries on from this one's state."""
        other = remade(self, changes)
        same_layout = other._state.dtype == self._state.dtype
        same_mode = other._step.constants() == self._step.constants()
        if not (same_layout and (same_mode or changes.keys() <= self._swappable)):
            raise ValueError(
                f"changing {', '.join(changes)} changes what the state means; "
                "create a new kernel instead"
            )
        is_new = self._state.tobytes() == self._step.initial.tobytes()
        if not is_new and _differ_only_at_the_start(self, other):
            warn(
                f"changing {', '.join(changes)} has no effect until reset(), as rows have been seen"
            )
        for name in self._learned_under:
            if not is_new and attributes.given(self, name) != attributes.given(other, name):
                warn(f"what was learned and tested under the old {name} stays until reset()")
        other._hold(other._state if is_new else self._state.copy(), self._channels)
        other._channel_names = self._channel_names
        other._carry_over(changes)
        return other

    def _parameter_now(self, parameter: str) -> Any:
        """What the attribute of this name reads as."""
        return attributes.given(self, parameter)

    # Integer parameters and flags that `replace` may change although they are compiled in.
    _swappable: ClassVar[frozenset[str]] = frozenset()
    # Parameters whose old values live on in the state, so that `replace` warns of changing them.
    _learned_under: ClassVar[tuple[str, ...]] = ()

    def _carry_over(self, changes: Mapping[str, Any]) -> None:
        """Bring inherited state into line with changed parameters."""

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        state = {name: self._state[name].copy() for name in self._state.dtype.names or ()}
        saved = state, self._channels, self._channel_names
        return _construct, (type(self), self._builder, self._arguments), saved

    def __setstate__(self, saved: tuple[dict[str, NDArray[Any]], int | None, Any]) -> None:
        fields, channels, self._channel_names = saved
        self._hold(np.repeat(self._step.initial, channels or 1), channels)
        for name, values in fields.items():
            self._state[name] = values

    def __repr__(self) -> str:
        plain = {
            k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in self._arguments.items()
        }
        listed = ", ".join(f"{name}={value!r}" for name, value in plain.items())
        return f"{type(self).__name__}{'.' + self._builder if self._builder else ''}({listed})"

    def _repr_html_(self) -> str:
        return display.table(repr(self), ("report", "value"), self.report().items())

    def _update_frame(self, frame: frames.Frame, time: Any, outputs: Sequence[str] | None) -> Any:
        """`update_many` for a table or a column. Channels come back as `output.column`."""
        has_channels = not frame.is_series and self._step.inputs == 1
        known = self._channel_names if has_channels else self._input_names
        names = frames.in_order(frame.value_names, known, has_channels)
        results = self.update_many(
            frame.stacked(names), frame.times(time) if self._step.timed else None, outputs
        )
        if not has_channels:
            return frame.answer(results)
        self._channel_names = tuple(names)
        return frame.answer(
            {f"{name}.{c}": out[:, i] for name, out in results.items() for i, c in enumerate(names)}
        )

    @functools.cached_property
    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments by name. Naming them takes longer than a short series."""
        function, (args, kwargs) = self._given
        bound = inspect.signature(function).bind(None, *args, **kwargs)
        return dict(list(bound.arguments.items())[1:])

    def _hold(self, state: NDArray[Any], channels: int | None) -> None:
        own = self.__dict__
        own["_state"], own["_channels"] = state, channels
        own["_runner"] = Runner(self._step, state, channels)
        if self._switch:
            self._switch.clear()

    def _with_state(self, state: NDArray[Any], channels: int | None = None) -> Self:
        other = object.__new__(type(self))
        vars(other).update({k: v for k, v in vars(self).items() if k not in ("update", "_switch")})
        other._hold(state.copy(), channels)
        other.__dict__["_channel_names"] = self._channel_names if channels else ()
        return other

    @property
    def _describes_many(self) -> bool:
        return hasattr(self.describe, "takes_many")

    def _reports(self, records: NDArray[Any], places: Sequence[int]) -> list[dict[str, Any]]:
        params, reports = next(unpack(self._step.params)), list[dict[str, Any]]()
        is_many = len(places) > 1 and self._describes_many
        with np.errstate(all="ignore"):
            for state in many.groups(records, places) if is_many else unpack(records, places):
                counts = {"rows": state.rows, "missing": state.missing}
                found = self.describe(params, state) | counts
                if is_many:
                    reports += many.reports(found)
                else:
                    reports.append({name: _plain(value) for name, value in found.items()})
        return reports

    def _require_time(self, given: bool) -> None:
        if self._needs_time and not given:
            raise ValueError(f"{self!r} follows the clock: pass time, in seconds or datetime64")

    def _adopt_channels(self, channels: int | None) -> None:
        if self._state["rows"].any():
            before, now = (
                f"{n} channels" if n else "a single series" for n in (self._channels, channels)
            )
            raise ValueError(f"this kernel has been following {before} but got {now}; reset() it")
        self._hold(np.repeat(self._state[:1], channels or 1), channels)


def builder(method: Callable[_P, _K]) -> Callable[_P, _K]:
    """Under `@classmethod`, marks another constructor, named `kernel.method` in configs."""

    @functools.wraps(method)
    def build(*args: _P.args, **kwargs: _P.kwargs) -> _K:
        kind, given = cast(type[_K], args[0]), args[1:]
        if kind._is_reusable:
            kernel = reuse.built(method, kind, given, kwargs)
        else:
            kernel = method(*args, **kwargs)
        own = vars(kernel)
        own["_builder"], own["_given"] = method.__name__, (method, arguments.kept(given, kwargs))
        own.pop("_arguments", None)  # those of the constructor that it called
        return kernel

    vars(build)["is_builder"] = True
    return build


def as_rows(kernel: Kernel, x: ArrayLike) -> Floats:
    """`x` as floats, if it has a shape that the kernel takes."""
    values, inputs = as_floats(x, "x"), kernel._step.inputs
    if inputs == 1 and (values.ndim not in (1, 2) or 0 in values.shape[1:]):
        raise ValueError(f"x must be a vector or rows by channels, not shape {values.shape}")
    if inputs > 1 and values.shape[1:] != (inputs,):
        names = f" ({', '.join(kernel._input_names)})" if kernel._input_names else ""
        raise ValueError(
            f"each row of x must hold {inputs} values{names}; x has shape {values.shape}"
        )
    return values


def chosen_outputs(kernel: Kernel, outputs: Sequence[str] | None) -> Sequence[str]:
    """The outputs that were asked for, once checked, or else all."""
    if outputs is None:
        return kernel.outputs
    try:
        names = (outputs,) if isinstance(outputs, str) else tuple(outputs)
    except TypeError:
        raise ValueError(f"outputs must be a name or a list of them, not {outputs!r}") from None
    for name in names:
        if name not in kernel._step.outputs:
            kind = type(kernel).__name__
            raise ValueError(f"{kind} has no output {name!r}. {suggestion(name, kernel.outputs)}")
    return names


def remade(kernel: _K, changes: Mapping[str, Any]) -> _K:
    """A new kernel, from the same arguments but for these."""
    with unused.inheriting(kernel._arguments.keys() - changes.keys()):
        other: _K = _constructor(type(kernel), kernel._builder)(**{**kernel._arguments, **changes})
    return other


def _differ_only_at_the_start(kernel: Kernel, other: Kernel) -> bool:
    """Whether what sets two kernels apart is all in the state that they start from."""
    old, new = kernel._step, other._step
    return (
        type(kernel)._carry_over is Kernel._carry_over
        and old.params.tobytes() == new.params.tobytes()
        and old.initial.tobytes() != new.initial.tobytes()
    )


def _stamps(kernel: Kernel, time: Any, rows: int) -> NDArray[np.int64] | None:
    """The times of some rows, if the kernel follows the clock."""
    first = time[0] if isinstance(time, list | tuple) and time else time
    if isinstance(first, str) and first in kernel.outputs:
        warn(f"the second argument is time: to choose outputs, write outputs={time!r}")
    if not kernel._step.timed:
        return None
    if len(stamps := nanoseconds(time)) != rows:
        raise ValueError(f"x has {rows} rows but time has {len(stamps)}")
    if rows > _FEW_LATE and stamps[-1] < max(stamps[0], kernel._state["time"][0]):
        warn(
            "time ends before it starts, or before the rows that this kernel has seen, and its "
            "clock never runs backwards: give the rows oldest first, or reset() it"
        )
    return stamps


def _is_vector(x: Any) -> bool:
    return type(x) is not float and np.ndim(x) > 0


def _construct(cls: type[Kernel], builder: str | None, given: dict[str, Any]) -> Any:
    """What a pickle calls."""
    with unused.inheriting(given):
        return _constructor(cls, builder)(**given)


def _constructor(cls: type[Kernel], builder: str | None) -> Any:
    return getattr(cls, builder) if builder else cls


def _plain(value: Any) -> Any:
    if type(value) is np.float64:  # `item` takes ten times as long
        return float(value)
    return value.item() if isinstance(value, np.generic) else value
