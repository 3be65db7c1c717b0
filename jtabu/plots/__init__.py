"""Plots of results. Each function returns a Matplotlib figure, or draws on the `ax` that you pass."""

from jtabu.plots.answers import variables
from jtabu.plots.curves import convergence
from jtabu.plots.designs import pattern, sidelobes
from jtabu.plots.fit import bootstrap, fitted_curve
from jtabu.plots.grid import heat_map
from jtabu.plots.pareto import front
from jtabu.plots.proof import boxes, gap
from jtabu.plots.route import route_map
from jtabu.plots.study import comparison

__all__ = [
    "bootstrap",
    "boxes",
    "comparison",
    "convergence",
    "fitted_curve",
    "front",
    "gap",
    "heat_map",
    "pattern",
    "route_map",
    "sidelobes",
    "variables",
]
