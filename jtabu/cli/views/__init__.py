"""How the command line presents each kind of problem."""

from jtabu.cli.views.flights import FlightsView
from jtabu.cli.views.formula import FormulaView
from jtabu.cli.views.front import AntennaView, FrontView
from jtabu.cli.views.polytope import PolytopeView
from jtabu.cli.views.route import RouteView
from jtabu.cli.views.scalar import RadarView, View
from jtabu.cli.views.system import SystemView
from jtabu.formulation.problem import Problem
from jtabu.problems.aircraft.mission import Mission
from jtabu.problems.aircraft.planning.flight_plan import FlightPlan
from jtabu.problems.antenna_array import Antenna
from jtabu.problems.formula import Formula
from jtabu.problems.radar import Polyphase

_OF_CLASS = {
    Formula: FormulaView,
    Antenna: AntennaView,
    Polyphase: RadarView,
    Mission: RouteView,
    FlightPlan: FlightsView,
}
_OF_KIND = {"system": SystemView, "pareto": FrontView, "polytope": PolytopeView}


def view_of(problem: Problem) -> View:
    """The view that was written for the problem's class, or else the one for its kind."""
    special = (view for served, view in _OF_CLASS.items() if isinstance(problem, served))
    return next(special, _OF_KIND.get(problem.kind, View))(problem)
