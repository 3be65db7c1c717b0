"""The variables of results, in the user's units and under the user's names."""

from collections.abc import Collection

import numpy as np

from jtabu.formulation.variables.description import shown
from jtabu.formulation.variables.kinds import Choice
from jtabu.formulation.variables.space import Space
from jtabu.formulation.variables.structure import entry_values
from jtabu.results.saved import Columns
from jtabu.results.tidy import Tidy


def in_users_units(columns: Columns, space: Space) -> Columns:
    """A search's columns, with x in place of its places."""
    if space.scales is None:
        return columns
    places = columns["x"]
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


def _free_heading(name: str, taken: Collection[str]) -> str:
    return _free_heading(f"x_{name}", taken) if name in taken else name
