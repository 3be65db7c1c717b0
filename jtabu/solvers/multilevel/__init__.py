"""Multilevel tabu search, for minimax problems."""

from jtabu.solvers.multilevel.solver import MultilevelTabu

__all__ = ["MultilevelTabu"]
