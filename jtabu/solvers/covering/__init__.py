"""Exact covering, which proves an optimum."""

from jtabu.solvers.covering.solver import Covering as Covering  # where old pickles look for it
