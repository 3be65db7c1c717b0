"""Interval arithmetic over a traced program, for many boxes at once.

It runs in NumPy and not under XLA, which regroups sums, fuses products and turns divisions into products.
"""
