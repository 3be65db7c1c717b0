"""Levenberg-Marquardt descents from many starts, for sums of squares."""
