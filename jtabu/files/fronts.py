"""Fronts as CSV."""

from pathlib import Path

from jtabu.files.writers import write_csv
from jtabu.results.front_result import Front


def write_front(path: Path, merged: Front) -> None:
    """One row per point of a merged front: its run, its violation, then f1, f2, ... and x1, x2, ..."""
    objectives, variables = range(1, merged.fun.shape[1] + 1), range(1, merged.x.shape[1] + 1)
    header = ["run", "maxcv", *(f"f{i}" for i in objectives), *(f"x{i}" for i in variables)]
    points = zip(merged.found_by, merged.violations, merged.fun, merged.x, strict=True)
    write_csv(path, header, ([run, maxcv, *fun, *x] for run, maxcv, fun, x in points))
