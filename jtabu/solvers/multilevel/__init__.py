"""Multilevel tabu search, for minimax problems."""
