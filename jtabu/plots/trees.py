"""A drawing of a decision tree."""

import numpy as np
from matplotlib.figure import Figure

from jtabu.plots.canvas import axes, literal
from jtabu.trees.description import Description

_MOST_TERMS = 14
_LONGEST_LINE = 32


def tree(told: Description) -> Figure:
    """Each decision's test, and how the rows fall into the leaves."""
    depth, lines = told.decisions.bit_length(), min(len(told.names), _MOST_TERMS + 1) + 1
    figure, ax = axes(None, (1.5 * 2**depth + 1, (0.15 * lines + 0.8) * depth + 1))

    def place(node: int) -> tuple[float, float]:
        level = (node + 1).bit_length() - 1
        return (node + 1.5) / 2**level - 1, -min(level, depth - 0.25)

    for node in range(2 * told.decisions + 1):
        if node < told.decisions:
            *terms, threshold = told.terms(node)
            more = [f"... and {len(terms) - _MOST_TERMS} more"] * (len(terms) > _MOST_TERMS)
            text, colour = [*terms[:_MOST_TERMS], *more, threshold], "white"
        else:
            text, colour = [told.label(node), told.tally(node)], ("#ffe0c2", "#cfe3f5")[node % 2]
        text = [line if len(line) <= _LONGEST_LINE else line[: _LONGEST_LINE - 3] + "..." for line in text]
        box = {"boxstyle": "round,pad=0.5", "facecolor": colour, "edgecolor": "0.3"}
        ax.text(*place(node), literal("\n".join(text)), ha="center", va="center", ma="left", size=8, bbox=box)
        if node:
            ends = np.array([place((node - 1) // 2), place(node)])
            ax.plot(*ends.T, color="0.3", lw=1)
            x, y = ends[0] + (0.7 if node >= told.decisions else 0.5) * (ends[1] - ends[0])
            ax.text(x, y, ("yes", "no")[node % 2], ha="center", va="center", size=8, backgroundcolor="white")
    ax.set(xlim=(0, 1), ylim=(0.05 - depth, 0.45))
    ax.set_axis_off()
    return figure
