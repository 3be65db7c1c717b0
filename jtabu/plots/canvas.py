"""What all plots share."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jtabu.base.atomic import replacing


def axes(ax: Axes | None, size: tuple[float, float] = (7, 4.2)) -> tuple[Figure, Axes]:
    """The caller's axes, or a new figure made without pyplot, which would need a display and keep it alive."""
    if ax is None:
        ax = Figure(figsize=size, layout="constrained").add_subplot()
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure, ax


def literal(text: Any) -> str:
    """A user's text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=130)
