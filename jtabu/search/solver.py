"""What every solver is: a frozen pytree of settings with a pure `init` and `step`."""

import contextlib
import dataclasses
import functools
import math
import numbers
from collections.abc import Callable
from typing import ClassVar, Self, TypeVar, dataclass_transform

import jax
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, ArrayLike, Kind, PyTree, Unchecked
from jtabu.base.errors import InputTypeError
from jtabu.base.status import Status
from jtabu.formulation.box import Box
from jtabu.formulation.model import Model
from jtabu.search.evaluator import Counters, Evaluator

S = TypeVar("S", bound="Solver")
T = TypeVar("T")

NO_LIMIT = 2**31 - 1
"""What `resolve_defaults` puts in a count that the user left open."""


class Solver:
    """A search method, written for one run. The driver maps it over runs and settings and stops it.

    A subclass is decorated with `@solver`, declares its settings with `setting`, and defines `init` and `step`.
    JAX traces both, so they must be pure, and the state must keep its shapes and types from step to step.

    Examples:
        >>> method = jtabu.MonteCarlo().replace(batch=8)
        >>> isinstance(method, jtabu.extend.Solver), method.settings
        (True, {'batch': 8})
    """

    kinds: ClassVar[tuple[Kind, ...]] = ("scalar", "minimax", "system")
    """The kinds of problem that it treats."""

    runs_in_step: ClassVar[int] = 32
    """The most runs that are worth advancing in step. 1 suits a method whose runs share little control flow."""

    penalised: ClassVar[bool] = True
    """Whether constraints reach it through the penalty sequence; if not, it reads them from each measure."""

    _tracks_gains: ClassVar[bool] = False  # whether `last_gain` works without `stall`
    _printed = False  # whether it came from `paper`, which its settings need not show; see `implied_target`
    _checks: ClassVar[dict[str, checks.Check]]  # for each setting, in order; `solver` fills this in
    _static: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        # Not in `solver`: a class that is sent whole to a worker is rebuilt there without its decorator.
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __new__(cls, *_: object, **__: object) -> Self:
        if "_checks" not in vars(cls):
            raise InputTypeError(f"{cls.__name__} lacks its decorator; write @solver, from jtabu.extend, above it")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, value in self.settings.items():
            self.__dict__[name] = self._checks[name](f"{type(self).__name__}: {name}", value)
        self.__dict__["_printed"] = False  # on the instance too, so that a pickle says so
        if not checks.is_traced(self):
            self.check()

    def check(self) -> None:
        """Refuse settings that are each valid but do not go together."""

    @classmethod
    def paper(cls, **settings: Unchecked) -> Self:
        """The method as close to the printed one as its paper allows."""
        return cls(**settings)._marked(True)

    def replace(self, **changes: Unchecked) -> Self:
        """A copy with some settings changed."""
        return type(self)(**(self.settings | changes))._marked(self._printed)

    def with_defaults(self, **defaults: Unchecked) -> Self:
        """A copy with these values in the settings that are None."""
        return self.replace(**{name: value for name, value in defaults.items() if getattr(self, name) is None})

    @property
    def settings(self) -> dict[str, Unchecked]:
        """Each setting by name; None stands for a default that depends on the problem."""
        return {name: getattr(self, name) for name in self._checks}

    def default_limits(self, model: Model) -> dict[str, int]:
        """The `max_evals` or `max_iters` that applies when the user gives no limit."""
        return {"max_evals": 10_000 * model.n}

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        """On the host, before the search: size tables from the limits, or refuse the problem."""
        return self

    def first_point(self, box: Box, x0: AnyArray) -> AnyArray:
        """The first point that a run from `x0` evaluates. A black box's output shape is learnt there."""
        return x0

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[PyTree, Evaluator]:
        """The state at the start `x0`, which has not been evaluated."""
        raise InputTypeError(f"{type(self).__name__} must define init(self, evaluator, x0, key)")

    def step(self, evaluator: Evaluator, state: PyTree, key: Array) -> tuple[PyTree, Evaluator]:
        """One iteration. It must end even when every value is +inf, as it is once the budget is spent."""
        raise InputTypeError(f"{type(self).__name__} must define step(self, evaluator, state, key)")

    def status(self, evaluator: Evaluator, state: PyTree) -> ArrayLike:
        """`Status.RUNNING`, or the method's own reason to stop."""
        return Status.RUNNING

    def has_searched_enough(self, evaluator: Evaluator, state: PyTree) -> ArrayLike:
        """Whether more search is unlikely to pay. It ends a run only when the user has given no limit at all."""
        return False

    def last_gain(self, evaluator: Evaluator, state: PyTree) -> Array:
        """For `stall`: the `nfev` at the last real gain. A method whose answer is more than one point has its own."""
        assert evaluator.counters.last_gain is not None
        return evaluator.counters.last_gain.nfev

    def recall(self, evaluator: Evaluator, state: PyTree, points: Array) -> tuple[PyTree, Evaluator]:
        """After `init`: take back the rows of a front that a checkpoint stored with a state of another form."""
        return state, evaluator

    def report(self, evaluator: Evaluator, state: PyTree) -> dict[str, Array]:
        """Arrays that the results offer beside the standard ones."""
        return {}

    def _marked(self, printed: bool) -> Self:
        marked = object.__new__(type(self))
        marked.__dict__.update(self.__dict__, _printed=printed)
        return marked

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        if "_printed" not in state:  # pickled by a version that kept only the settings
            with contextlib.suppress(TypeError, ValueError):
                self.__dict__["_printed"] = self == self.paper() != type(self)()

    def _flatten(self) -> tuple[list[PyTree], tuple[object, ...]]:
        traced = [getattr(self, name) for name in self._checks if name not in self._static]
        return traced, tuple(getattr(self, name) for name in self._static)

    @classmethod
    def _unflatten(cls, static: tuple[object, ...], traced: PyTree) -> Self:
        self = object.__new__(cls)  # JAX rebuilds pytrees from placeholders, which the checks would refuse
        self.__dict__.update(zip(cls._static, static, strict=True))
        self.__dict__.update(zip([name for name in cls._checks if name not in cls._static], traced, strict=True))
        return self


def branch(
    due: AnyArray, evaluator: Evaluator, work: Callable[[Evaluator], tuple[T, Evaluator]], otherwise: T
) -> tuple[T, Evaluator]:
    """`work`'s result if it is due, and else `otherwise`. The model stays outside the branch, so that runs share it."""

    def worked() -> tuple[T, Counters]:
        result, after = work(evaluator)
        return result, after.counters

    result, counters = jax.lax.cond(due, worked, lambda: (otherwise, evaluator.counters))
    return result, evaluator.at(counters)


def setting(
    default: Unchecked,
    check: checks.Check | None = None,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    above: float | None = None,
    static: bool = False,
) -> Unchecked:
    """Declare a setting of a solver, as in `rate: float = setting(0.5, above=0, high=1)`.

    Args:
        default: Other values must be of its type: write 1.0 for a real number, and 1 for a whole one.
            None stands for a number that `resolve_defaults` works out.
        check: In place of the type and the limits: `check(name, value)` returns the value, or raises `ValueError`.
        low: The least value allowed.
        high: The greatest value allowed.
        above: In place of `low`, a limit that is itself not allowed.
        static: Numbers are traced, so that a sweep shares one compilation. Mark as static one that sets a shape or
            a code path. Truth values, text and functions are static anyway, unless they have their own `check`.

    Examples:
        >>> @jtabu.extend.solver
        ... class Wide(jtabu.MonteCarlo):
        ...     batch: int = jtabu.extend.setting(512, low=100, high=999, static=True)
        >>> Wide(batch=0)
        Traceback (most recent call last):
        jtabu.base.errors.InputError: Wide: batch must be a whole number from 100 to 999; got 0
    """
    if check is None:
        check = _check_like(default, low if above is None else above, high, above is not None)
        static |= any(isinstance(leaf, bool | str) or callable(leaf) for leaf in jax.tree.leaves(default))

    def unless_left_open(name: str, value: Unchecked) -> Unchecked:
        return None if value is None and default is None else check(name, value)

    return dataclasses.field(default=default, metadata={"check": unless_left_open, "static": static})


def _check_like(example: object, low: float, high: float, above: bool) -> checks.Check:
    """The check for values of the type of `example`."""
    if isinstance(example, bool):
        return checks.flag
    if isinstance(example, numbers.Integral):
        least = max(low, -NO_LIMIT)
        return checks.integer(math.floor(least) + 1 if above else math.ceil(least), math.floor(min(high, NO_LIMIT)))
    if isinstance(example, numbers.Real):
        return checks.number(low, high, above=above)
    if isinstance(example, tuple) and example:
        return checks.each(_check_like(max(example, key=lambda entry: isinstance(entry, float)), low, high, above))

    def check(name: str, value: Unchecked) -> Unchecked:
        if example is None:
            return _check_like(0 if type(value) is int else 0.0, low, high, above)(name, value)
        if not (callable(value) if callable(example) else isinstance(value, type(example))):
            raise InputTypeError(f"{name} must be like its default, {example!r}; got {value!r}")
        return value

    return check


@dataclass_transform(frozen_default=True, kw_only_default=True)
def solver(cls: type[S]) -> type[S]:
    """Make a `Solver` subclass a frozen dataclass of its settings, which JAX can trace.

    Examples:
        >>> from jtabu.extend import Solver, setting, solver
        >>> @solver
        ... class Guess(Solver):
        ...     batch: int = setting(16, low=1, static=True)
        ...
        ...     def init(self, evaluator, x0, key):
        ...         return None, evaluator
        ...
        ...     def step(self, evaluator, state, key):
        ...         values, evaluator = evaluator.values(evaluator.box.uniform(key, self.batch))
        ...         return None, evaluator
        >>> Guess(batch=4)
        Guess(batch=4)
    """
    if not (isinstance(cls, type) and issubclass(cls, Solver)):
        raise InputTypeError(f"@solver goes above a subclass of jtabu.extend.Solver; got {cls!r}")
    fields = dataclasses.fields(dataclasses.dataclass(frozen=True, kw_only=True)(cls))  # type: ignore[arg-type]
    for field in fields:
        if hasattr(Solver, field.name):
            raise InputTypeError(f"{cls.__name__}: a setting cannot be named {field.name}, as Solver uses that name")
        if "check" not in field.metadata:
            raise InputTypeError(f"{cls.__name__}: declare {field.name} with setting(default), from jtabu.extend")
    cls._checks = {field.name: field.metadata["check"] for field in fields}
    cls._static = ("_printed", *(field.name for field in fields if field.metadata["static"]))

    cls.__init__ = checks.explains_keywords(cls.__init__, cls.__name__)  # type: ignore[method-assign]
    for name in {"init", "step"} & vars(cls).keys():
        setattr(cls, name, _returning_the_evaluator(vars(cls)[name]))
    if isinstance(paper := vars(cls).get("paper"), classmethod):
        cls.paper = classmethod(_marking(paper.__func__))  # type: ignore[assignment,method-assign]
    return cls


def _returning_the_evaluator(method: Callable[..., PyTree]) -> Callable[..., PyTree]:
    @functools.wraps(method)
    def checked(*args: object, **keywords: object) -> tuple[PyTree, Evaluator]:
        returned = method(*args, **keywords)
        if not (isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[1], Evaluator)):
            raise InputTypeError(
                f"{method.__qualname__} must end with `return state, evaluator`, where the evaluator is the latest "
                "one, as from `value, evaluator = evaluator.value(x)`"
            )
        return returned

    return checked


def _marking(paper: Callable[..., S]) -> Callable[..., S]:
    return functools.wraps(paper)(lambda *args, **settings: paper(*args, **settings)._marked(True))
