"""What all plots share."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure


def axes(ax: Axes | None, size: tuple[float, float] = (7, 4.2)) -> tuple[Figure, Axes]:
    """The caller's axes, or a new figure made without pyplot, which would need a display and keep it alive."""
    if ax is None:
        ax = Figure(figsize=size, layout="constrained").add_subplot()
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure, ax


def literal(text: object) -> str:
    """A user's text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")
