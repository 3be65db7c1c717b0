"""A model's parameters: their names from its signature, their bounds and first guess, and how it is called."""

import dataclasses
import functools
import inspect
from collections.abc import Mapping

import cloudpickle
import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, Unchecked, UserFunction
from jtabu.base.errors import InputError, InputTypeError
from jtabu.formulation.box import Box
from jtabu.formulation.variables.kinds import Real, Variable
from jtabu.formulation.variables.reading import declares_variables, read_tree
from jtabu.formulation.variables.structure import Structure

_OPEN = (-np.inf, np.inf)
_FORM = (
    "bounds must be SciPy's (lower, upper), each a number or one for each of the {} parameters, "
    "or a dict by name, such as {{'tau': (0, 10)}}"
)


@dataclasses.dataclass(frozen=True, eq=False)
class Parameters:
    model: UserFunction
    structure: Structure
    positional: int  # how many are passed by position; the others go by name
    p0: np.ndarray  # one row, or one for each curve; NaN where the user gave none

    def __getstate__(self) -> bytes:
        """So that a fit of a lambda can come back from another process, as SciPy's arrays can."""
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    @property
    def n(self) -> int:
        return self.structure.n

    @property
    def names(self) -> list[str]:
        return self.structure.names

    @functools.cached_property
    def box(self) -> Box:
        return Box(*np.array([(each.low, each.high) for each in self.structure.variables], float).T)

    @functools.cached_property
    def whole(self) -> np.ndarray:
        """Which are integers or choices. A descent holds them."""
        return np.array([not isinstance(each, Real) for each in self.structure.variables])

    @property
    def varies(self) -> np.ndarray:
        """Which a descent moves."""
        return (self.box.high > self.box.low) & ~self.whole

    @property
    def has_start(self) -> bool:
        return not np.isnan(self.p0).all()

    @functools.cached_property
    def starts(self) -> np.ndarray:
        """`p0`, with SciPy's own guess in its gaps."""
        return np.where(np.isnan(self.p0), list(map(_usual_start, self.structure.variables)), self.p0)

    @functools.cached_property
    def _is_plain(self) -> bool:
        return self.positional == self.n == len(self.structure.parts) and not (self.whole.any() or self._is_nested)

    @property
    def _is_nested(self) -> bool:
        assert isinstance(self.structure.tree, dict)
        return any(not isinstance(each, Variable) or each.shape for each in self.structure.tree.values())

    @property
    def are_numbers(self) -> bool:
        """Whether each argument is one real number, so that a column of them might be passed in its place."""
        return not (self.whole.any() or self._is_nested)

    def curve(self, p: AnyArray, x: Unchecked) -> Unchecked:
        """The model at a flat `p`, which may be traced."""
        if self._is_plain:
            return self.model(x, *p)
        is_exact = isinstance(p, np.ndarray) and self.whole.any()
        named = self.structure.params(p) if is_exact else self.nested(p)  # type: ignore[arg-type]
        by_name = dict(list(named.items())[self.positional :])
        return self.model(x, *list(named.values())[: self.positional], **by_name)

    def nested(self, values: AnyArray) -> dict[str, Unchecked]:
        """Numbers with a first axis across the parameters, by name."""
        return self.structure.nest(
            lambda part: values[part.span].reshape((*part.variable.shape, *values.shape[1:]))[()],
            lambda parts: values[parts[0].first : parts[-1].span.stop],
        )


def read_parameters(model: UserFunction, p0: Unchecked, bounds: Unchecked, curves: int | None) -> Parameters:
    """`curves` is the size of a batch, and None for a lone fit."""
    bounds = _OPEN if bounds is None else (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    guess = None if p0 is None or isinstance(p0, Mapping) else _as_rows(p0, curves)
    named = [*(bounds if isinstance(bounds, Mapping) else ()), *(p0 if isinstance(p0, Mapping) else ())]
    count = _count_in(bounds) if guess is None else None if isinstance(bounds, Mapping) else guess.shape[1]
    names, positional = _arguments(model, count, named, guess)

    given = dict(bounds) if isinstance(bounds, Mapping) else dict(zip(names, _listed(bounds, len(names)), strict=True))
    shapes = {name: np.shape(value) for name, value in p0.items()} if isinstance(p0, Mapping) and not curves else {}
    structure = Structure(read_tree({name: given.get(name, Real(shape=shapes.get(name, ()))) for name in names}, ""))
    if guess is None:
        guess = _named_rows(structure, p0 or {}, curves)
    if guess.shape[1] != structure.n:
        raise InputError(f"p0 has {guess.shape[1]} values, but the parameters are {', '.join(structure.names)}")

    parameters = Parameters(model, structure, positional, guess)
    low, high = parameters.box
    for row, i in np.argwhere((guess < low) | (guess > high) | (parameters.whole & (guess % 1 > 0))):
        said = f"p0 has {structure.names[i]} = {guess[row, i]}"
        if low[i] <= guess[row, i] <= high[i]:
            raise InputError(f"{said}, but that must be a whole number")
        raise InputError(f"{said}, which lies outside its bounds [{low[i]}, {high[i]}]; move it or widen the bounds")
    if not parameters.box.free.any():
        raise InputError("the bounds fix every parameter, so there is nothing to fit")
    return parameters


def _arguments(
    model: UserFunction, count: int | None, named: list[str], guess: np.ndarray | None
) -> tuple[list[str], int]:
    """The arguments to fit, and how many of them go by position."""
    try:
        listed = list(inspect.signature(model).parameters.values())
    except (TypeError, ValueError):
        listed = [inspect.Parameter("p", inspect.Parameter.VAR_POSITIONAL)]
    ordered = [each for each in listed if each.kind <= each.POSITIONAL_OR_KEYWORD][1:]
    keywords = [each for each in listed if each.kind == each.KEYWORD_ONLY]
    rest = next((each.name for each in listed if each.kind == each.VAR_POSITIONAL), None)
    known = [each.name for each in ordered]
    required = sum(each.default is each.empty for each in ordered)

    if named and count is None:
        others = [name for name in dict.fromkeys(named) if name not in known]
        if rest is None and not any(each.kind == each.VAR_KEYWORD for each in listed):
            for name in (name for name in others if name not in [each.name for each in keywords]):
                raise InputError(checks.unknown("parameter", name, [each.name for each in ordered + keywords]))
        least = max(required, 0 if guess is None else guess.shape[1] - len(others))
        names = [name for i, name in enumerate(known) if i < least or name in named]
        in_order = sum(map(str.__eq__, names, known))
        is_spread = rest is not None and in_order == len(known)
        spread = [name for name in others if is_spread and name not in [each.name for each in keywords]]
        return [*names, *spread, *(name for name in others if name not in spread)], in_order + len(spread)

    if count is None and rest is not None and not ordered:
        raise InputError(f"the model takes *{rest}, so give p0 or bounds to say how many parameters it has")
    count = len(known) if count is None else count
    if not count:
        raise InputTypeError("the model must take x and then its parameters, as in def model(x, a, b)")
    if count < required or (count > len(known) and rest is None):
        source = "the bounds have" if guess is None else "p0 has"
        raise InputError(f"{source} {count} values, but the model's parameters are {', '.join(known) or 'none'}")
    names = [*known[:count], *(f"{rest}[{i}]" for i in range(count - len(known)))]
    for name in (name for name in named if name not in names):
        raise InputError(checks.unknown("parameter", name, names))
    return names, count


def _count_in(bounds: Unchecked) -> int | None:
    if isinstance(bounds, Mapping) or not isinstance(bounds, list | tuple | np.ndarray):
        return None
    if declares_variables(bounds):
        return len(bounds)
    sizes = [np.size(side) for side in bounds if np.size(side) > 1] if len(bounds) == 2 else []
    return int(sizes[0]) if sizes else None


def _listed(bounds: Unchecked, n: int) -> list[Unchecked]:
    """One entry for each parameter."""
    if isinstance(bounds, list | tuple) and declares_variables(bounds) and len(bounds) == n:
        return list(bounds)
    try:
        lower, upper = (np.broadcast_to(np.array(side, object), n) for side in bounds)
    except (TypeError, ValueError):
        raise InputError(f"{_FORM.format(n)}; got {bounds!r:.80}") from None
    return list(zip(lower, upper, strict=True))


def _as_rows(p0: Unchecked, curves: int | None) -> np.ndarray:
    try:
        rows = np.atleast_2d(checks.as_floats(p0))
    except (TypeError, ValueError):
        raise InputError(f"p0 must be a list of numbers, or a dict by name; got {p0!r:.80}") from None
    if rows.ndim != 2 or len(rows) not in (1, curves):
        each = f", or a row of them for each of the {curves} curves" if curves else ""
        raise InputError(f"p0 must have a number for each parameter{each}; got shape {np.shape(p0)}")
    if np.isinf(rows).any() or (np.isnan(rows).any() and len(rows) == 1):  # a spoilt curve may well spoil its own guess
        raise InputError(f"p0 must be finite; got {p0!r:.80}")
    return rows


def _named_rows(structure: Structure, p0: Mapping[str, Unchecked], curves: int | None) -> np.ndarray:
    columns = {name: p0[name] for name in p0 if curves and name in structure.names and np.shape(p0[name]) == (curves,)}
    shared = structure.flat({name: value for name, value in p0.items() if name not in columns}, "p0", partial=True)
    rows = np.tile(shared, (curves if curves and columns else 1, 1))
    for name, column in columns.items():
        rows[:, structure.names.index(name)] = column
    return rows


def _usual_start(variable: Variable) -> float:
    low, high = variable.low, variable.high
    if not isinstance(variable, Real):
        return (low + high) // 2
    if np.isfinite(high - low):
        return np.sign(low) * np.sqrt(abs(low)) * np.sqrt(abs(high)) if variable.log else low / 2 + high / 2
    size = variable.typical or 1
    if variable.typical and low < size < high:
        return size
    return low + size if low > -np.inf else high - size if high < np.inf else size
