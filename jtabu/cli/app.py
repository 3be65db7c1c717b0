"""The commands and their options. JAX loads only once a command runs, so help is instant."""

import argparse
import inspect
import os
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import jtabu
from jtabu.base.errors import InputError, WrongValueError

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

Source = Annotated[str, Argument(metavar="PROBLEM", help="A name from `jtabu list`, or a problem file.")]
N = Annotated[int | None, Option("--n", help="The number of variables of a catalogue problem.")]
Case = Annotated[int | None, Option(help="Which case of a catalogue problem.")]
Variant = Annotated[str | None, Option(help="Which variant of a catalogue problem.")]
With = Annotated[
    list[str] | None, Option("--with", metavar="NAME=VALUE", help="Another option of a catalogue problem.")
]
SolverName = Annotated[
    str | None, Option(help="A solver from `jtabu list`, or your own as FILE.py:Class; by default, the problem's.")
]
Paper = Annotated[bool, Option("--paper", help="Use the method as its paper prints it.")]
Set = Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help="A solver setting: steps=0.02,0.2,3.")]
Runs = Annotated[str | None, Option(metavar="N", help="How many runs; or run numbers, as in 17, or 3,5.")]
Seed = Annotated[int, Option(help="Fixes all random draws.")]
Start = Annotated[str | None, Option("--x0", help="The start: numbers, NAME=VALUE,..., 'centre', or a saved result.")]
MaxEvals = Annotated[float | None, Option(metavar="N", help="The most evaluations in each run.")]
MaxIters = Annotated[float | None, Option(metavar="N", help="The most iterations in each run.")]
MaxSeconds = Annotated[float | None, Option(help="The wall time for the whole search.")]
Target = Annotated[float | None, Option(help="A run stops at a value this low.")]
Stall = Annotated[float | None, Option(metavar="N", help="A run stops after N evaluations without a real gain.")]
Dtype = Annotated[str, Option(help="float64 or float32.")]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on standard output.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Save the result, a CSV of the runs and plots here.")]
Checkpoint = Annotated[
    Path | None, Option(metavar="PATH", help="Save progress in this file, or for a study this folder, and resume it.")
]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")]
NoTuning = Annotated[bool, Option("--no-tuning", help="Batch the runs with plain jax.vmap, not the CPU tuning.")]
Grid = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE",
        help="One value to try; repeat it for each value and setting. With --samples, also LOW..HIGH or log:LOW..HIGH.",
    ),
]
Point = Annotated[
    list[str] | None,
    Option(metavar="'NAME=VALUE ...'", help="In place of a grid, one combination to try; repeat it for each."),
]
Samples = Annotated[int | None, Option(metavar="N", help="Run this many settings, drawn at random from the grid.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jtabu {jtabu.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version and exit.")] = False,
) -> None:
    """Global optimisation by tabu search: hundreds of seeded runs in one call.

    Exit status: 0 if some run has a feasible finite answer, 1 if none has, 2 for bad input, 130 on Ctrl-C.
    """


@app.command("list")
def list_() -> None:
    """List the catalogue's problems and the solvers."""
    from jtabu.cli.listing import show_listing

    show_listing()


@app.command()
def solve(**given: object) -> int:
    """Solve a catalogue problem or a problem file."""
    return _search(given)


@app.command()
def sweep(
    source: Source,
    grid: Grid = None,
    point: Point = None,
    samples: Samples = None,
    n: N = None,
    case: Case = None,
    variant: Variant = None,
    with_: With = None,
    solver: SolverName = None,
    paper: Paper = False,
    set_: Set = None,
    runs: Runs = None,
    seed: Seed = 0,
    x0: Start = None,
    max_evals: MaxEvals = None,
    max_iters: MaxIters = None,
    max_seconds: MaxSeconds = None,
    target: Target = None,
    stall: Stall = None,
    dtype: Dtype = "float64",
    json: Json = False,
    out: Out = None,
    checkpoint: Checkpoint = None,
    cluster: Cluster = None,
    no_tuning: NoTuning = False,
) -> int:
    """Run a grid, a list or a random sample of solver settings."""
    return _search(locals())


# Typer reads a command's options from its signature. Those of solve are those of sweep, without the grid.
_SHARED = [
    each for name, each in inspect.signature(sweep).parameters.items() if name not in ("grid", "point", "samples")
]
solve.__signature__ = inspect.Signature(_SHARED)  # type: ignore[attr-defined]


@app.command()
def compare(
    file: Annotated[Path, Argument(metavar="STUDY", help="A TOML file that lists problems and solvers.")],
    runs: Annotated[int | None, Option(metavar="N", help="The runs in each cell, in place of the file's.")] = None,
    seed: Annotated[int | None, Option(help="The seed, in place of the file's.")] = None,
    max_evals: Annotated[float | None, Option(metavar="N", help="Every budget, in place of the file's.")] = None,
    stall: Stall = None,
    json: Json = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Save the study, its tables and its figures here.")] = None,
    checkpoint: Checkpoint = None,
    cluster: Cluster = None,
    no_tuning: NoTuning = False,
) -> int:
    """Compare solvers on problems over many seeds, at equal budgets."""
    given = argparse.Namespace(**locals())
    from jtabu.cli.compare import run_study

    return run_study(given)


@app.command()
def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="The --out folder of solve, sweep or compare.")],
) -> None:
    """Write DIR/report.html: one page with the tables and figures, which needs no other file."""
    from jtabu.cli.report import report_on

    print(report_on(folder))


@app.command()
def fit(
    file: Annotated[Path, Argument(metavar="DATA", help="A table with the measurements in its columns.")],
    model: Annotated[str, Option(metavar="FILE.py:FUNCTION", help="A function of x and then the parameters.")],
    x: Annotated[
        list[str] | None, Option("--x", metavar="COLUMN", help="The column of x, by name or number; repeat for more.")
    ] = None,
    y: Annotated[str | None, Option("--y", metavar="COLUMN", help="The column of y.")] = None,
    sigma: Annotated[str | None, Option(metavar="COLUMN", help="The column of y's standard deviations.")] = None,
    absolute_sigma: Annotated[
        bool, Option("--absolute-sigma", help="Take those as true, and not only as relative weights.")
    ] = False,
    bound: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LOW..HIGH", help="Also log:LOW..HIGH, int:LOW..HIGH, an open side as in 0.., or one value."
        ),
    ] = None,
    p0: Annotated[list[str] | None, Option("--p0", metavar="NAME=VALUE", help="A first guess.")] = None,
    loss: Annotated[str, Option(help="linear; or against outliers soft_l1, huber, cauchy or arctan.")] = "linear",
    f_scale: Annotated[float, Option(help="For such a loss, the size of residual at which outliers begin.")] = 1.0,
    bootstrap: Annotated[int, Option(metavar="N", help="Also fit N resampled curves, and show their spread.")] = 0,
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether the table has one; by default, as it looks.")
    ] = None,
    seed: Seed = 0,
    max_evals: Annotated[float | None, Option(metavar="N", help="Search for this many evaluations.")] = None,
    max_seconds: MaxSeconds = None,
    json: Json = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Save the parameters, the curve and the plot here.")] = None,
) -> int:
    """Fit a model to a table, searching for the best of all its minima, and print the parameters with their errors."""
    given = argparse.Namespace(**locals())
    from jtabu.cli.fit import fit_table

    return fit_table(given)


@app.command()
def tree(
    file: Annotated[Path, Argument(metavar="DATA", help="A table with numeric features and a label of two classes.")],
    label: Annotated[
        str | None, Option(metavar="COLUMN", help="The label's column, by name or number; by default the last.")
    ] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column that is no feature, such as an id; repeat for more.")
    ] = None,
    versus_rest: Annotated[str | None, Option(metavar="LABEL", help="Set this label against all the others.")] = None,
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether the table has one; by default, as it looks.")
    ] = None,
    decisions: Annotated[int, Option(help="3 or 7.")] = 3,
    solver: Annotated[str, Option(help="hybrid-epts, epts or frank-wolfe.")] = "hybrid-epts",
    objective: Annotated[str, Option(help="What tabu search lowers: margin, or the count of errors.")] = "margin",
    max_pivots: Annotated[int, Option(help="The most tabu pivots in each fit.")] = 300,
    folds: Annotated[int, Option(help="The folds of cross-validation.")] = 5,
    seed: Seed = 0,
    json: Json = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Save the tree's drawing and its JSON here.")] = None,
) -> int:
    """Cross-validate a globally optimised decision tree on a table, then print it."""
    given = argparse.Namespace(**locals())
    from jtabu.cli.tree import fit_tree

    return fit_tree(given)


def _search(given: dict[str, object]) -> int:
    from jtabu.cli.search import search

    return search(argparse.Namespace(**given))


def run_command(arguments: list[str]) -> int:
    """Run one command line and return its exit status. Bad input costs one line on standard error."""
    try:
        return app(arguments or ["--help"], prog_name="jtabu", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if hasattr(error, "format_message"):
            message = f"{error.format_message()} (see jtabu --help)"
        else:
            if not isinstance(error, InputError | OSError | WrongValueError):
                raise
            message = getattr(error, "strerror", None) or str(error)
        print("error:", " ".join(message.split()), file=sys.stderr)
        return 2


def main() -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    sys.exit(run_command(sys.argv[1:]))
