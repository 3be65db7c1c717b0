"""Results as CSV and JSON."""

import math
from pathlib import Path
from typing import Any

from jtabu.base.atomic import replacing
from jtabu.batch.meta import plain
from jtabu.results import tidy
from jtabu.results.result import Result, Results
from jtabu.results.sweep_result import Sweep
from jtabu.results.tidy import write_csv

__all__ = ["as_json", "strict", "write_csv", "write_runs", "write_text"]


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def write_runs(path: Path, outcome: Results | Sweep) -> None:
    """One row per run: a sweep's settings, the standard fields, then x1, x2, ...; of a front, only its size."""
    results = outcome.results if isinstance(outcome, Sweep) else outcome
    columns = tidy.run_fields(results) | _maximum(results.meta, results.fun)
    columns |= {} if isinstance(results.x, list) else tidy.numbered("x", results.x)
    if isinstance(outcome, Sweep):
        columns = tidy.labelled(outcome.settings, len(results) // len(outcome.settings), columns)
    tidy.write_columns(path, columns)


def as_json(outcome: Results | Sweep, further: dict[str, Any] | None = None) -> dict[str, Any]:
    """Strict JSON, in which a number that is not finite is null."""

    def record(result: Result) -> dict[str, Any]:
        return _record(result) | _maximum(outcome.meta, result.fun)

    document = {"best": record(outcome.best)}
    if isinstance(outcome, Sweep):
        entries = enumerate(outcome.settings)
        runs = [record(result) | {"settings": settings} for i, settings in entries for result in outcome.at(i)]
        ranking = [{"settings": settings, "median": score} for settings, score in outcome.ranking()]
        rest: dict[str, Any] = {"best_settings": outcome.best_settings, "ranking": ranking, "runs": runs}
    else:
        rest = {"runs": [record(result) for result in outcome]}
    return strict(plain(document | rest | {"meta": outcome.meta} | (further or {})))


def _maximum(meta: dict[str, Any], fun: Any) -> dict[str, Any]:
    """For a model that maximises, its own objective: `fun` is the negative, which was minimised."""
    return {"maximum": 0.0 - fun} if meta["problem"].get("maximises") else {}


def _fields(result: Result) -> dict[str, Any]:
    return {name: getattr(result, name) for name in tidy.FIELDS} | {"status": result.status.name.lower()}


def _record(result: Result) -> dict[str, Any]:
    return {"x": result.x} | _fields(result) | {"message": result.message} | result.extra


def strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: strict(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
