"""Where the runs' answers lie within the bounds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jtabu.base.errors import InputTypeError
from jtabu.formulation.variables.description import described_space
from jtabu.formulation.variables.space import Space
from jtabu.plots.canvas import axes, literal
from jtabu.results.result import Results, title_of
from jtabu.results.variables import in_words

_MOST_VARIABLES = 40
_LONGEST_LABEL = 24


def variables(results: Results, ax: Axes | None = None) -> Figure:
    """A row for each variable, with each feasible run's answer between its bounds, on its own scale.

    It shows which variables the runs agree on, and which lie at a bound. Of fronts, it shows the merged front.

    Args:
        results: What `solve` returned.
        ax: Where to draw; by default, a new figure.

    Examples:
        >>> problem = jtabu.Problem(lambda p: p["rate"], {"rate": jtabu.Real(1e-6, 1, log=True)})
        >>> figure = jtabu.plots.variables(jtabu.solve(problem, "monte-carlo", runs=4, max_evals=10))
        >>> figure.axes[0].get_yticklabels()[0].get_text().split()[0]
        'rate'
    """
    if not isinstance(results, Results):
        raise InputTypeError(f"variables plots the results of solve; got {type(results).__name__}")
    space, best, is_front = described_space(results.meta["problem"]), results.best, results.kind == "pareto"
    x = best.x if is_front else np.vstack([best.x, results.x[results.feasible]])
    low, high = _ends(space, x)
    width = space.place_of(high) - space.place_of(low)
    shares = np.where(width > 0, (space.place_of(x) - space.place_of(low)) / np.where(width > 0, width, 1), 0.5)

    rows = np.arange(min(space.box.n, _MOST_VARIABLES))
    figure, ax = axes(ax, (7, 1.6 + 0.42 * len(rows)))
    ax.hlines(rows, 0, 1, color="0.85", zorder=0)
    others = shares[0 if is_front else 1 :, rows]
    ax.scatter(
        others, np.broadcast_to(rows, others.shape), s=18, alpha=0.4, label="each point" if is_front else "each run"
    )
    labels = [_short(name) for name in space.names]
    if not is_front:
        ax.scatter(shares[0, rows], rows, marker="|", s=160, color="C1", label="best")
        labels = [f"{name} = {_short(value)}" for name, value in zip(labels, in_words(space, best.x), strict=True)]
    for share, side, align in ((0, low, "left"), (1, high, "right")):
        for row, text in zip(rows, in_words(space, side), strict=False):
            ax.text(share, row - 0.18, _short(text), ha=align, va="bottom", size=7, color="0.4")
    ax.set_yticks(
        rows, [label + " (log)" * is_log for label, is_log in zip(labels, space.log.tolist(), strict=True)][: len(rows)]
    )
    remark = f"the first {len(rows)} of {space.box.n:,} variables" * (len(rows) < space.box.n)
    ax.set(xticks=[], xlabel=remark, ylim=(len(rows) - 0.5, -0.7), title=literal(title_of(results)))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _ends(space: Space, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with the farthest answer in place of an open side."""
    low, high = space.box
    return (
        np.where(np.isfinite(low), low, np.min(x, axis=0, initial=np.inf)),
        np.where(np.isfinite(high), high, np.max(x, axis=0, initial=-np.inf)),
    )


def _short(text: str) -> str:
    return literal(text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 3]}...")
