"""A study's solvers side by side on one problem."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jtabu.base.markup import one_line
from jtabu.plots.canvas import literal
from jtabu.plots.curves import budgets_for, drawable, scale_values
from jtabu.results.result import curves_of, times_to, times_to_success
from jtabu.results.standing import Standing
from jtabu.results.statistics import five_numbers, quantile
from jtabu.results.study_result import Study

_DASHES = ("-", "--", "-.", ":")
_LONGEST_NAME = 100
_LEGEND_LETTERS = 125


def comparison(study: Study, problem: str) -> Figure:
    """Convergence bands, run-time distributions and box plots; for several objectives, fronts and box plots.

    Examples:
        >>> study = jtabu.compare({"branin": jtabu.problems.branin()}, ["monte-carlo"], runs=4, max_evals=1000)
        >>> len(jtabu.plots.comparison(study, "branin").axes)
        3
    """
    standing = study._standing(problem)
    cells = standing.results
    styles = {name: {"color": f"C{i % 10}", "ls": _DASHES[i % 4]} for i, name in enumerate(study.solvers)}
    labels = [f"{i}: {_shown(name)}" for i, name in enumerate(cells, start=1)]
    across = max(1, _LEGEND_LETTERS // (8 + max(map(len, labels), default=0)))
    figure = Figure(figsize=(11, 3.6 + 0.22 * -(-len(cells) // across)), layout="constrained")
    *panels, boxes = figure.subplots(1, 2 if standing.fronts else 3)
    if standing.fronts:
        _fronts(panels[0], standing, styles)
    else:
        budgets = budgets_for(list(cells.values()))
        _bands(panels[0], standing, styles, budgets)
        _run_times(panels[1], standing, styles, budgets[-1])
    _boxes(boxes, standing.scores, styles, standing.score_name if standing.fronts else "final value")
    for ax in figure.axes:
        ax.grid(alpha=0.3)
    handles = [Line2D([], [], color=styles[name]["color"], ls=styles[name]["ls"]) for name in cells]
    figure.legend(handles, labels, loc="outside lower center", ncols=across, frameon=False)
    figure.suptitle(_shown(problem))
    return figure


def _shown(name: str) -> str:
    return literal(one_line(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."))


def _bands(ax: Axes, standing: Standing, styles: dict[str, dict], budgets: np.ndarray) -> None:
    drawn = [np.zeros(0)]
    for name, results in standing.results.items():
        _, lower, median, upper, _ = drawable(five_numbers(curves_of(results, budgets)))
        ax.fill_between(budgets, lower, upper, step="post", color=styles[name]["color"], alpha=0.18, lw=0)
        ax.step(budgets, median, where="post", **styles[name])
        drawn += [lower, median, upper]
    if standing.target is not None:
        ax.axhline(standing.target, color="0.3", lw=0.7)
    scale_values(ax, np.concatenate(drawn))
    ax.set(xscale="log", xlim=budgets[[0, -1]], xlabel="evaluations", ylabel="best value: median and quartiles")


def _run_times(ax: Axes, standing: Standing, styles: dict[str, dict], last: float) -> None:
    """Without a target, runs are timed to a system's root, or else to the best of the solvers' medians."""
    target, roots, scores = standing.target, standing.roots, standing.scores
    level = min((float(quantile(each, 0.5)) for each in scores.values()), default=np.inf) if target is None else target
    for name, results in standing.results.items():
        times = np.sort(times_to_success(results) if roots else times_to(results, min(level, np.finfo(float).max)))
        edges = np.concatenate([[1], times[np.isfinite(times)], [last]])
        ax.step(edges, np.searchsorted(times, edges, side="right") / len(times), where="post", **styles[name])
    goal = f"{'the best median' if target is None else 'the target'}, {level:.6g}" if level < np.inf else "any value"
    goal = "a root" if roots else goal
    ax.set(xscale="log", xlim=(1, last), ylim=(-0.03, 1.03), xlabel="evaluations", ylabel=f"runs at {goal}")
    ax.yaxis.set_major_formatter("{x:.0%}")


def _boxes(ax: Axes, scores: dict[str, np.ndarray], styles: dict[str, dict], label: str) -> None:
    """The table's quartiles, in which failed runs rank last; whiskers reach the best and the worst finite value."""
    ticks = []
    for place, (name, values) in enumerate(scores.items(), start=1):
        finite = values[np.isfinite(values)]
        ticks.append(f"{place}" + f"\n{len(values) - len(finite)} failed" * (len(finite) < len(values)))
        if finite.size:
            _, q1, median, q3, _ = drawable(five_numbers(values))
            box = {"q1": q1, "med": median, "q3": q3, "whislo": finite.min(), "whishi": finite.max()}
            line = {"color": styles[name]["color"]}
            parts = dict.fromkeys(("boxprops", "whiskerprops", "capprops"), line) | {"medianprops": line | {"lw": 2}}
            ax.bxp([box], [place], widths=0.6, showfliers=False, manage_ticks=False, **parts)  # type: ignore[arg-type]
            shown = np.unique(np.quantile(finite, np.linspace(0, 1, 100), method="nearest"))
            ax.plot(np.full(len(shown), place), shown, ".", ms=3, alpha=0.5, color=line["color"])
    scale_values(ax, np.concatenate([np.zeros(0), *scores.values()]))
    ax.set_xticks(range(1, len(ticks) + 1), ticks, size=9)
    ax.set(xlim=(0.4, len(ticks) + 0.6), xlabel="number in the legend", ylabel=label)


def _fronts(ax: Axes, standing: Standing, styles: dict[str, dict]) -> None:
    for name, results in standing.results.items():
        middle = results[int(np.argsort(standing.scores[name], kind="stable")[len(results) // 2])]
        if middle.success:
            ax.scatter(middle.fun[:, 0], middle.fun[:, 1], s=10, color=styles[name]["color"])
    ax.set(xlabel="$f_1$", ylabel="$f_2$", title="the front of the median run")
