"""Compiling a function, and keeping what was compiled for later processes."""
