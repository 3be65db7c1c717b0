"""Multilevel tabu search, for minimax problems."""

from jtabu.solvers.multilevel.solver import MultilevelTabu as MultilevelTabu  # where old pickles look for it
