"""What `jtabu compare` does."""

import json
from argparse import Namespace
from pathlib import Path

from jtabu.cli.out_folder import saving
from jtabu.cli.running import carry_out, connected
from jtabu.cli.study_file import read_study
from jtabu.files.writers import strict, write_text
from jtabu.results.study_result import Study
from jtabu.study.compare import compare


def run_study(given: Namespace) -> int:
    """Run the study, report it, and return the exit status."""
    arguments, files = read_study(given.file.expanduser())
    flags = {name: getattr(given, name) for name in ("runs", "seed", "max_evals", "stall", "checkpoint")}
    arguments |= {name: value for name, value in flags.items() if value is not None}

    def run() -> Study:
        with connected(given.cluster) as executor:
            return compare(**arguments, executor=executor, tuned=False if given.no_tuning else None)

    study, interrupted = carry_out(run, given.out, files, "these are the finished cells")
    out = given.out if study.cells else None
    with saving(out, lambda folder: study.save(folder / "result.npz"), lambda folder: _save_the_rest(study, folder)):
        if given.json:
            document = {"summary": study.summary, "tests": study.tests, "runs": study.runs, "meta": study.meta}
            print(json.dumps(strict(document), allow_nan=False), flush=True)
        else:
            print(study, flush=True)
    return 130 if interrupted else int(not any(results.feasible.any() for results in study.cells.values()))


def _save_the_rest(study: Study, folder: Path) -> None:
    from jtabu.cli.report import write_study_report

    for table in ("runs", "summary", "tests"):
        study.to_csv(folder / f"{table}.csv", table)
    study.to_iohanalyzer(folder / "iohanalyzer.csv")
    write_text(folder / "table.md", study.to_markdown())
    write_text(folder / "table.tex", study.to_latex())
    write_study_report(study, folder)
