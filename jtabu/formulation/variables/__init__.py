"""Variables as users have them, and the one map between those and the box in which solvers move."""
