"""Exact covering, which proves an optimum."""
