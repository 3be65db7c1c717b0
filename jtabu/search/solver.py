"""What every solver is: a frozen pytree of settings with a pure `init` and `step`."""

import contextlib
import dataclasses
import functools
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
from jax import Array

from jtabu.base import checks
from jtabu.base.aliases import Kind
from jtabu.base.status import Status
from jtabu.formulation.box import Box
from jtabu.formulation.model import Model
from jtabu.search.evaluator import Evaluator

S = TypeVar("S", bound="Solver")

NO_LIMIT = 2**31 - 1
"""What `resolve_defaults` puts in a count that the user left open."""


class Solver:
    """A search method, written for one run. The driver maps it over runs and settings and stops it."""

    kinds: ClassVar[tuple[Kind, ...]] = ("scalar", "minimax", "system")
    """The kinds of problem that it treats."""

    runs_in_step: ClassVar[int] = 32
    """The most runs that are worth advancing in step. 1 suits a method whose runs share little control flow."""

    penalised: ClassVar[bool] = True
    """Whether constraints reach it through the penalty sequence; if not, it reads them from each measure."""

    _printed = False  # whether it came from `paper`, which its settings need not show; see `implied_target`

    def __post_init__(self) -> None:
        for field in _fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                name = f"{type(self).__name__}: {field.name}"
                object.__setattr__(self, field.name, field.metadata["check"](name, value))
        if not checks.is_traced(self):
            self.check()

    def check(self) -> None:
        """Refuse settings that are each valid but do not go together."""

    @classmethod
    def paper(cls, **settings: Any) -> Self:
        """The method as close to the printed one as its paper allows."""
        return cls(**settings)._marked(True)

    def _marked(self, printed: bool) -> Self:
        marked = object.__new__(type(self))
        marked.__dict__.update(self.__dict__, _printed=printed)
        return marked

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_printed": self._printed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_printed" not in state:  # pickled by a version that kept only the settings
            with contextlib.suppress(TypeError, ValueError):
                self.__dict__["_printed"] = self == self.paper() != type(self)()

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        return type(self)(**(self.settings | changes))._marked(self._printed)

    def with_defaults(self, **defaults: Any) -> Self:
        """A copy with these values in the settings that are None."""
        return self.replace(**{name: value for name, value in defaults.items() if getattr(self, name) is None})

    @property
    def settings(self) -> dict[str, Any]:
        """Each setting by name; None stands for a default that depends on the problem."""
        return {field.name: getattr(self, field.name) for field in _fields(self)}

    def default_limits(self, model: Model) -> dict[str, int]:
        """The `max_evals` or `max_iters` that applies when the user gives no limit."""
        return {"max_evals": 10_000 * model.n}

    def resolve_defaults(self, model: Model, max_evals: int | None, max_iters: int | None) -> Self:
        """On the host, before the search: size tables from the limits, or refuse the problem."""
        return self

    def first_point(self, box: Box, x0: Any) -> Any:
        """The first point that a run from `x0` evaluates. A black box's output shape is learnt there."""
        return x0

    def init(self, evaluator: Evaluator, x0: Array, key: Array) -> tuple[Any, Evaluator]:
        """The state at the start `x0`, which has not been evaluated."""
        raise NotImplementedError

    def step(self, evaluator: Evaluator, state: Any, key: Array) -> tuple[Any, Evaluator]:
        """One iteration. It must end even when every value is +inf, as it is once the budget is spent."""
        raise NotImplementedError

    def status(self, evaluator: Evaluator, state: Any) -> Any:
        """`Status.RUNNING`, or the method's own reason to stop."""
        return Status.RUNNING

    def report(self, evaluator: Evaluator, state: Any) -> dict[str, Array]:
        """Arrays that the results offer beside the standard ones."""
        return {}


def setting(default: Any, check: checks.Check, *, static: bool = False) -> Any:
    """Declare a setting. Numbers are traced, so sweeps share a compilation; mark `static` what sets a shape."""
    return dataclasses.field(default=default, metadata={"check": check, "static": static})


@dataclass_transform(frozen_default=True, kw_only_default=True)
def solver(cls: type[S]) -> type[S]:
    """Make a `Solver` subclass a frozen dataclass and a pytree."""
    cls = dataclasses.dataclass(frozen=True, kw_only=True)(cls)
    cls.__init__ = checks.explains_keywords(cls.__init__, cls.__name__)  # type: ignore[method-assign]
    if isinstance(paper := vars(cls).get("paper"), classmethod):

        @functools.wraps(paper.__func__)
        def marked(cls: type[S], /, *args: Any, **settings: Any) -> S:
            return paper.__func__(cls, *args, **settings)._marked(True)

        cls.paper = classmethod(marked)  # type: ignore[assignment,method-assign]
    fixed = ["_printed", *(field.name for field in _fields(cls) if field.metadata["static"])]
    traced = [field.name for field in _fields(cls) if not field.metadata["static"]]

    def flatten(self: S) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(self, name) for name in traced], tuple(getattr(self, name) for name in fixed)

    def unflatten(fixed_values: tuple[Any, ...], traced_values: Any) -> S:
        self = object.__new__(cls)  # JAX rebuilds pytrees from placeholders, which the checks would refuse
        self.__dict__.update(zip(fixed + traced, (*fixed_values, *traced_values), strict=True))
        return self

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)
    return cls


def _fields(solver: Any) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(solver)
