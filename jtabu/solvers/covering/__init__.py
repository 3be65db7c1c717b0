"""Exact covering, which proves an optimum."""

from jtabu.solvers.covering.solver import Covering

__all__ = ["Covering"]
