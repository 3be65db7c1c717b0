"""The presentation of proofs: a covering's gap as it closes, and all the roots of a system."""

import contextlib
import decimal
import json
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

import jtabu
from jtabu.base.errors import InputError
from jtabu.cli.out_folder import saving
from jtabu.cli.running import carry_out
from jtabu.cli.tables import numbers, print_table
from jtabu.files.writers import write_png
from jtabu.formulation.problem import Problem
from jtabu.formulation.system import SystemProblem
from jtabu.results.result import Results
from jtabu.results.tidy import write_columns
from jtabu.results.variables import with_variables
from jtabu.solvers.covering.gap_log import GapLog, proved_bound
from jtabu.solvers.covering.roots import all_roots

_MOST_ROOTS = 20
_LONGEST_SILENCE_SECONDS = 30
_NOT_FOR_ROOTS = ("runs", "x0", "max_iters", "target", "stall", "checkpoint", "cluster", "set_")


class ShownGap(GapLog):
    """Prints a line on standard error whenever the gap has halved, and at the end."""

    _shown = (-np.inf, np.inf)  # the time and the gap of the last line

    def __call__(self, results: Results) -> None:
        super().__call__(results)
        seconds, bound, best = self.seconds[-1], self.lower_bound[-1], self.fun[-1]
        gap = best - bound if best < np.inf else np.inf
        if len(self.seconds) == 1:
            print(f"{'seconds':>8} {'evaluations':>13} {'lower bound':>17} {'best':>17} {'gap':>9}", file=sys.stderr)
        is_over = np.all(results.status != jtabu.Status.RUNNING)
        if is_over or gap < self._shown[1] / 2 or seconds > self._shown[0] + _LONGEST_SILENCE_SECONDS:
            self._shown = seconds, gap
            line = f"{seconds:8.1f} {results.nfev.max():13,} {_rounded_down(bound):>17} {best:17.10g} {gap:9.2g}"
            print(line, file=sys.stderr, flush=True)

    def save(self, problem: Problem, results: Results, folder: Path) -> None:
        write_png(folder / "gap.png", jtabu.plots.gap(self))
        with contextlib.suppress(InputError):  # only two variables can be drawn, and only with intervals
            write_png(folder / "boxes.png", jtabu.plots.boxes(problem, results.best))


def certificate(results: Results, sign: float = 1) -> list[tuple[str, str]]:
    """The report's lines on a lower bound. With a `sign` of -1 the problem was stated as a maximisation."""
    if results.refuted.any():
        return [("lower bound", "none: a value fell below what lower_bound or lipschitz allows, so correct that")]
    if (bound := proved_bound(results)) == np.inf:
        return [("proved", "no point within the bounds is feasible and has a finite value")]
    gap = results.best.fun - bound if results.best.feasible else np.inf
    return [("lower bound" if sign > 0 else "upper bound", _rounded_down(bound, sign)), ("gap", numbers(gap))]


def _rounded_down(bound: float, sign: float = 1) -> str:
    """So that the printed number is a bound too."""
    return f"{sign * float(decimal.Context(10, decimal.ROUND_FLOOR).create_decimal(bound)):.10g}"


def prove_roots(problem: SystemProblem, given: Namespace) -> int:
    """What `--solver covering` does with a system. Returns the exit status."""
    for name in _NOT_FOR_ROOTS:
        if getattr(given, name) not in (None, [], ()):
            flag = name.strip("_").replace("_", "-")
            raise InputError(f"--{flag} does not apply to covering a system, which takes --max-evals and --max-seconds")
    limits = {"max_seconds": given.max_seconds} | ({} if given.max_evals is None else {"max_boxes": given.max_evals})
    roots, _ = carry_out(lambda: all_roots(problem, **limits), given.out, [Path(given.source).expanduser()], "")

    def save(folder: Path) -> None:
        write_columns(folder / "solutions.csv", with_variables({"on_edge": roots.on_edge}, problem.space, roots.x))

    with saving(given.out, save, lambda _: None):
        if given.json:
            fields = ("x", "boxes", "on_edge", "complete", "undecided", "examined")
            print(json.dumps({name: np.asarray(getattr(roots, name)).tolist() for name in fields}), flush=True)
        else:
            print(f"{problem.name}: {len(roots):,} root{'s' * (len(roots) != 1)} proved in {roots.examined:,} boxes\n")
            rows = [(f"root {i}", numbers(x)) for i, x in enumerate(roots.x[:_MOST_ROOTS], start=1)]
            if len(roots) > _MOST_ROOTS:
                rows.append(("", f"... and {len(roots) - _MOST_ROOTS} more; --out or --json gives them all"))
            doubt = f"no: {len(roots.undecided):,} undecided boxes may hold others"
            print_table(None, [*rows, ("complete", "yes: there is no other root" if roots.complete else doubt)])
    return int(not len(roots))
