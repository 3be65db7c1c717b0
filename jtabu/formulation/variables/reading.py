"""Bounds in every form that users write, read into a `Space`."""

import warnings
from collections.abc import Iterable, Mapping

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.formulation.box import Box, read_pairs
from jtabu.formulation.variables.kinds import Choice, Integer, Kinds, Real, Variable
from jtabu.formulation.variables.scales import Scales
from jtabu.formulation.variables.space import Space, read_points
from jtabu.formulation.variables.structure import Structure, Tree, joined


def read_space(bounds: Unchecked, x0: Unchecked = None, integrality: Unchecked = None) -> Space:
    """`x0` gives the size of a variable with an open side, and how many variables SciPy's scalar `Bounds` mean."""
    if isinstance(bounds, Space):
        return bounds
    x0 = None if isinstance(x0, str) and x0 in ("centre", "center") else x0
    if isinstance(bounds, Iterable) and not isinstance(bounds, Mapping | Box | str) and not hasattr(bounds, "shape"):
        bounds = list(bounds)
    if declares_variables(bounds):
        tree = read_tree([bounds] if isinstance(bounds, Variable) else bounds, "")
    else:
        sized = integrality if x0 is None else read_points(None, x0, "x0")
        box = read_pairs(bounds, np.shape(sized)[-1] if np.ndim(sized) else None)
        if integrality is None and (box is bounds or checks.is_traced(box) or np.isfinite(box).all()):
            return Space(box)
        if checks.is_traced(box):
            raise InputError("integrality needs bounds that are known, and these are traced")
        tree = read_tree(list(zip(*box, strict=True)), "")
    structure = Structure(tree if integrality is None else _made_whole(tree, integrality))
    if len(set(structure.names)) < structure.n:
        twice = next(name for name in structure.names if structure.names.count(name) > 1)
        raise InputError(f"two variables are both named {twice!r}; rename one")
    return space_of(structure, *_anchors(structure, x0))


def declares_variables(bounds: Unchecked) -> bool:
    """Whether they are more than pairs."""
    listed = bounds if isinstance(bounds, list | tuple) else [bounds]
    return isinstance(bounds, Mapping) or any(isinstance(each, Variable) for each in listed)


def space_of(structure: Structure, centre: np.ndarray, size: np.ndarray) -> Space:
    variables = structure.variables
    box = Box(*np.array([(each.low, each.high) for each in variables], float).T.copy())
    flags = (
        [not isinstance(each, Real) for each in variables],
        [isinstance(each, Choice) for each in variables],
        [isinstance(each, Real) and each.log and each.low < each.high for each in variables],
        np.isinf(box.width),
    )
    kinds = Kinds(*(tuple(np.flatnonzero(each).tolist()) for each in flags))
    return Space(box, structure, Scales(box, kinds, centre, size) if any(kinds) else None)


def read_tree(bounds: Unchecked, name: str) -> Tree:
    if isinstance(bounds, Mapping):
        if not bounds or not all(isinstance(key, str) for key in bounds):
            raise InputError(f"{name or 'bounds'} must have at least one name, and names are text; got {bounds!r:.80}")
        return {key: read_tree(branch, joined(name, key)) for key, branch in bounds.items()}
    is_list = isinstance(bounds, list | tuple) or getattr(bounds, "ndim", 0) == 2
    if is_list and len(bounds) and not (name and all(map(_is_side, bounds))):
        return [_read_variable(each, joined(name or "x", i)) for i, each in enumerate(bounds)]
    return _read_variable(bounds, name)


def _is_side(value: Unchecked) -> bool:
    return value is None or np.isscalar(value) or getattr(value, "ndim", None) == 0


def _read_variable(bounds: Unchecked, name: str) -> Variable:
    if isinstance(bounds, Variable):
        return bounds
    is_sequence = isinstance(bounds, list | tuple) or getattr(bounds, "ndim", 0) == 1
    if not (is_sequence and len(bounds) == 2 and all(_is_side(side) and not isinstance(side, str) for side in bounds)):
        raise InputError(
            f"the bounds of {name} must be a (low, high) pair, or a jtabu.Real, Integer or Choice; got {bounds!r:.80}"
        )
    return _named(name, Real, *bounds)


def _named(name: str, kind: type[Real] | type[Integer], low: Unchecked, high: Unchecked) -> Variable:
    try:
        return kind(low, high)
    except InputError as error:
        raise InputError(name + str(error).removeprefix(kind.__name__)) from None


def _made_whole(tree: Tree, integrality: Unchecked) -> Tree:
    if not isinstance(tree, list) or any(not isinstance(each, Real) or each.log or each.shape for each in tree):
        raise InputError("integrality goes with a list of (low, high) pairs; among other bounds, use jtabu.Integer")
    flags = np.asarray(integrality)
    if (
        flags.dtype.kind not in "biuf"
        or flags.shape not in ((), (1,), (len(tree),))
        or not np.isin(flags, (0, 1)).all()
    ):
        raise InputError(
            f"integrality must be True or False for each of the {len(tree)} variables; got {integrality!r:.80}"
        )
    pairs = enumerate(zip(tree, np.broadcast_to(flags, len(tree)), strict=True))
    return [_named(f"x[{i}]", Integer, each.low, each.high) if whole else each for i, (each, whole) in pairs]


def _anchors(structure: Structure, x0: Unchecked) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's centre and size. They matter on a log scale, and with an open side."""
    starts = np.full(structure.n, np.nan)
    if x0 is not None and not checks.is_traced(x0):
        points = np.atleast_2d(read_points(structure, x0, "x0", partial=True))
        if points.shape[1:] != starts.shape:
            raise InputError(f"x0 has shape {np.shape(x0)}, but the problem has {structure.n} variables")
        with warnings.catch_warnings(action="ignore"):  # of a name that no row has
            starts = np.nanmedian(np.where(np.isinf(points), np.nan, points), axis=0)
    anchors = map(_anchor, structure.names, structure.variables, starts)
    centre, size = np.array(list(anchors), float).T
    return centre, size


def _anchor(name: str, variable: Variable, start: float) -> tuple[float, float]:
    if not isinstance(variable, Real):
        return 0, 1
    low, high, has_start = variable.low, variable.high, not np.isnan(start)
    is_open = np.isinf([low, high]).any()
    if is_open and not has_start and variable.typical is None:
        raise InputError(
            f"the bounds of {name} are ({low}, {high}), and an open side needs a start or a typical size; give finite "
            "bounds, or x0 beside the bounds, or jtabu.Real(low, high, typical=...)"
        )
    if variable.log:
        return np.clip(start if has_start else np.sign(high) * (variable.typical or 1), low, high), 1
    centre = np.clip(start if has_start else 0, low, high)
    return (centre, variable.typical or abs(centre) or 1) if is_open else (0, 1)
