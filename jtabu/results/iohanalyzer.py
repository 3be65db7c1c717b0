"""Convergence data in the form that IOHanalyzer's `read_pure_csv` takes.

That reader sets runs side by side by evaluation count, and fills a gap in a run with a later value. So every
run gets a row at every count. The columns have its own names, in the order that its upload page assumes.
"""

import numpy as np

from jtabu.results.result import Columns, Results, curves_of
from jtabu.search.history import slot_ends


def iohanalyzer_columns(cells: dict[tuple[str, str], Results]) -> Columns:
    columns: Columns = {name: [] for name in ("neval", "fval", "fname", "algname", "dim", "run")}
    for (problem, solver), results in cells.items():
        if results.kind == "pareto":
            continue
        budgets = slot_ends(max(1, results.nfev.max()))
        values, dimension = curves_of(results, budgets).ravel(), len(results.meta["problem"]["bounds"])
        columns["neval"] += np.tile(budgets, len(results)).tolist()
        columns["fval"] += [value if value < np.inf else "Inf" for value in values.tolist()]
        columns["run"] += np.repeat(results.run, len(budgets)).tolist()
        for name, value in (("fname", problem), ("algname", solver), ("dim", dimension)):
            columns[name] += [value] * len(values)
    return columns
