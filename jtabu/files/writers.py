"""Writing results as CSV and JSON, and texts and figures."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

from jtabu.base.aliases import Json
from jtabu.base.atomic import replacing
from jtabu.batch.meta import plain
from jtabu.formulation.variables.description import described_space
from jtabu.results import tidy
from jtabu.results.result import Result, fields_of, run_fields
from jtabu.results.saved import Field
from jtabu.results.sweep_result import Outcome, Sweep, runs_of
from jtabu.results.variables import as_plain_data, with_variables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def write_png(path: Path, figure: "Figure") -> None:
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=130)


def write_runs(path: Path, outcome: Outcome) -> None:
    """One row per run: a sweep's settings, the standard fields, then the variables; of a front, only its size."""
    results = runs_of(outcome)
    columns = run_fields(results) | _maximum(results.meta, results.fun)
    if results.kind != "pareto":
        columns = with_variables(columns, described_space(results.meta["problem"]), results.x)
    if isinstance(outcome, Sweep):
        columns = tidy.labelled(outcome.settings, len(results) // len(outcome.settings), columns)
    tidy.write_columns(path, columns)


def as_json(outcome: Outcome, further: dict[str, Json] | None = None) -> dict[str, Json]:
    """Strict JSON, in which a number that is not finite is null."""

    def record(result: Result) -> dict[str, Json]:
        fields = {"x": result.x} | fields_of(result) | {"message": result.message} | result.extra
        fields |= {"params": as_plain_data(result.params)} if "variables" in outcome.meta["problem"] else {}
        return fields | _maximum(outcome.meta, result.fun)

    document = {"best": record(outcome.best)}
    if isinstance(outcome, Sweep):
        entries = enumerate(outcome.settings)
        runs = [record(result) | {"settings": settings} for i, settings in entries for result in outcome.at(i)]
        ranking = [{"settings": settings, "median": score} for settings, score in outcome.ranking()]
        rest: dict[str, Json] = {"best_settings": outcome.best_settings, "ranking": ranking, "runs": runs}
    else:
        rest = {"runs": [record(result) for result in outcome]}
    return strict(plain(document | rest | {"meta": outcome.meta} | (further or {})))


def _maximum(meta: dict[str, Json], fun: Field) -> dict[str, Json]:
    """For a model that maximises, its own objective: `fun` is the negative, which was minimised."""
    return {"maximum": 0.0 - fun} if meta["problem"].get("maximises") else {}


def strict(value: Json) -> Json:
    if isinstance(value, dict):
        return {key: strict(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
