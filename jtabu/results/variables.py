"""The variables of results, in the user's units and under the user's names."""

from collections.abc import Collection

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Json
from jtabu.formulation.variables.description import shown
from jtabu.formulation.variables.kinds import Choice
from jtabu.formulation.variables.scales import REACH
from jtabu.formulation.variables.space import Space
from jtabu.formulation.variables.structure import entry_values
from jtabu.results.saved import Columns, Field
from jtabu.results.tidy import Tidy


def in_users_units(columns: Columns, space: Space) -> Columns:
    """A search's columns, with x in place of its places."""
    if space.scales is None:
        return columns
    places = columns["x"]
    if "minima" in columns:
        columns = columns | {"minima": space.x_at(columns["minima"])}
    return columns | {"x": list(map(space.x_at, places)) if isinstance(places, list) else space.x_at(places)}


def with_variables(table: Tidy, space: Space, x: np.ndarray) -> Tidy:
    """`table` and then a column for each variable, with a row for each of `x`. Choices show their options."""
    columns: list[np.ndarray | list] = list(x.T)
    for i, variable in enumerate(space.structure.variables if space.structure else ()):
        values = entry_values(variable, x[:, i])
        columns[i] = list(map(shown, values.tolist())) if isinstance(variable, Choice) else values
    taken = {*table, *space.names}
    headings = (_free_heading(name, taken) if name in table else name for name in space.names)
    return table | dict(zip(headings, columns, strict=True))


def in_words(space: Space, x: np.ndarray) -> list[str]:
    """Each entry of one x: a real number to six figures, an integer in full, or a choice's option."""
    values = (np.asarray(column, object)[0] for column in with_variables({}, space, x[None]).values())
    return [f"{value:.6g}" if isinstance(value, float) else str(value) for value in values]


def as_plain_data(params: Field) -> Json:
    """`params`, with a label for each option that JSON cannot hold."""
    if isinstance(params, dict):
        return {str(key): as_plain_data(branch) for key, branch in params.items()}
    if isinstance(params, np.ndarray):
        return as_plain_data(params.tolist())
    return list(map(as_plain_data, params)) if isinstance(params, list | tuple) else shown(params)


def warn_if_unbounded(space: Space, x: Field) -> None:
    """Of the answers `x` that lie where the search of an open side ends."""
    if space.scales is None or not space.kinds.open:
        return
    far = np.isinf(space.box)[:, None] & np.isclose(np.vstack(x), np.array(space.scales.reached)[:, None], 0.01, 0)
    for i in np.flatnonzero(far.any(axis=(0, 1)))[:1]:
        checks.warn(
            f"an answer has {space.names[i]} as far out as an open side is searched, which is {REACH:g} times its "
            "typical size. The objective may have no minimum; if it has, give a larger start or `typical`"
        )


def _free_heading(name: str, taken: Collection[str]) -> str:
    return _free_heading(f"x_{name}", taken) if name in taken else name
