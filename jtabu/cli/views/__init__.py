"""How the command line presents each kind of problem."""

import importlib

from jtabu.cli.views.scalar import View
from jtabu.formulation.problem import Problem

# The problem's class, or else the nearest class that it extends, picks the view.
_VIEWS = {
    "Polyphase": "radar:RadarView",
    "Formula": "formula:FormulaView",
    "Mission": "route:RouteView",
    "SystemProblem": "system:SystemView",
    "ParetoProblem": "front:FrontView",
    "Antenna": "front:AntennaView",
    "PolytopeProblem": "polytope:PolytopeView",
}


def view_of(problem: Problem) -> View:
    for ancestor in type(problem).__mro__:
        if ancestor.__module__.startswith("jtabu.") and ancestor.__name__ in _VIEWS:
            module, name = _VIEWS[ancestor.__name__].split(":")
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)(problem)
    return View(problem)
