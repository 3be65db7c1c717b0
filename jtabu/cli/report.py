"""What `jtabu report` does: one HTML page that holds its own figures, and has no script."""

import base64
import html
import io
import warnings
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from jtabu.api import load
from jtabu.base.aliases import Json
from jtabu.base.atomic import replacing
from jtabu.base.errors import InputError
from jtabu.base.markup import Table, one_line, short
from jtabu.cli.out_folder import OutFolder
from jtabu.cli.views.scalar import point_in_words
from jtabu.files.writers import write_text
from jtabu.formulation.variables.description import described_space
from jtabu.plots.answers import variables
from jtabu.plots.grid import heat_map
from jtabu.plots.study import comparison
from jtabu.results.result import Results, title_of
from jtabu.results.study_result import Study
from jtabu.results.sweep_result import Outcome, Sweep, best_first, ranking_table, runs_of
from jtabu.study.names import file_stem

_MOST_ROWS = 100
_MOST_DRAWN = 5

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 70rem; margin: auto;
        padding: 1rem; overflow-wrap: break-word }}
h2 {{ font-size: 1.1rem; margin-top: 2rem }}
div {{ overflow-x: auto }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ padding: .2rem .6rem; border-bottom: 1px solid #ddd; text-align: left }}
th {{ border-color: #444 }}
.figure {{ text-align: right; white-space: nowrap }}
img {{ display: block; max-width: 100%; margin: 1rem 0 }}
p {{ margin: .2rem 0; color: #444 }}
</style>
</head>
<body>
<h1>{title}</h1>
{body}
</body>
</html>
"""


def report_on(folder: Path) -> Path:
    """Write the page for the `result.npz` in `folder`, and return its path."""
    folder = folder.expanduser()
    if not (folder / "result.npz").is_file():
        raise InputError(f"{folder} holds no result.npz; give the --out folder of jtabu solve, sweep or compare")
    outcome = load(folder)
    try:
        title, parts = _page(outcome)
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        # `load` checks the runs, but a page also draws on every detail of the header.
        raise InputError(f"the result in {folder} cannot be reported, and may be damaged: {error!r:.120}") from error
    OutFolder(folder).add(lambda drafts: _write(drafts, title, parts))
    return folder / "report.html"


def _page(outcome: Outcome | Study) -> tuple[str, list[str]]:
    if isinstance(outcome, Study):
        return str(outcome.meta["name"]), _study_parts(outcome, _figures(outcome))
    title = title_of(runs_of(outcome))
    best, space, parts = outcome.best, described_space(outcome.meta["problem"]), []
    if outcome.meta["problem"].get("maximises") and best.feasible:
        parts = [f"<p>The maximum found is {0.0 - best.fun:.10g}. The values below are its negative, minimised.</p>"]
    if isinstance(outcome, Sweep):
        return title, parts + _sweep_parts(outcome)
    if outcome.kind != "pareto":
        point = "x = " * (not space.is_named) + point_in_words(space, best.x)
        parts.append(f"<p>{_text(f'Best: {best.fun:.10g} in run {best.run}, at {point}. {best.message}')}</p>")
    if space.structure is not None:
        parts.append(_image(variables(outcome), "Where the answers lie within the bounds"))
    study = _as_study({outcome.meta["solver"]: outcome})
    return title, parts + _study_parts(study, _figures(study))


def write_study_report(study: Study, folder: Path) -> None:
    """The page, and each of its figures as a PDF for a paper."""
    figures = _figures(study)
    _write(folder, study.meta["name"], _study_parts(study, figures))
    for problem, figure in figures.items():
        with replacing(folder / "figures" / f"{file_stem(problem)}.pdf") as file:
            figure.savefig(file, format="pdf", metadata={"CreationDate": None})  # the same study, the same bytes


def _write(folder: Path, title: str, parts: list[str]) -> None:
    write_text(folder / "report.html", _PAGE.format(title=_text(title), body="\n".join(parts)))


def _figures(study: Study) -> dict[str, Figure]:
    return {problem: comparison(study, problem) for problem in study.problems if study.on(problem)}


def _as_study(columns: dict[str, Results]) -> Study:
    meta = next(iter(columns.values())).meta
    problem = meta["problem"]["name"]
    plan = {key: meta["limits"][key] for key in ("max_evals", "target")}
    cells = {(problem, name): results for name, results in columns.items()}
    return Study(cells, {"problems": {problem: plan}, "solvers": list(columns)})


def _study_parts(study: Study, figures: dict[str, Figure]) -> list[str]:
    tables, notes = study._tables()
    parts = [f"<p>{_text(note)}</p>" for note in notes] + [_table(table) for table in tables[len(figures) :]]
    for table, (problem, figure) in zip(tables, figures.items(), strict=False):
        parts += [_table(table), _image(figure, f"The runs of each solver on {problem}")]
    if tests := study.tests:
        header = ["problem", "solver", "against", "chance of winning", "p", "p, Holm-corrected"]
        rows = [[cell if isinstance(cell, str) else f"{cell:.3g}" for cell in test.values()] for test in tests]
        parts.append(_table(Table("Rank tests of all pairs", header, rows, 3)))
    rows = [[*cell, _settings(results.meta["settings"])] for cell, results in study.cells.items()]
    parts.append(_table(Table("Settings", ["problem", "solver", "settings"], rows, 3)))
    return parts + [_provenance(results.meta) for results in list(study.cells.values())[:1]]


def _sweep_parts(sweep: Sweep) -> list[str]:
    ranking, best = ranking_table(sweep), best_first(sweep, sweep.scores().ravel())[:_MOST_DRAWN]
    leaders = _as_study({_settings(sweep.settings[i]): sweep.at(i) for i in best})
    if sweep.higher_is_better:  # the same hypervolumes as in the ranking, whatever the other settings found
        for results in leaders.cells.values():
            results.meta["problem"] = results.meta["problem"] | {"reference": sweep.reference.tolist()}
    left_out = len(ranking.rows) - _MOST_ROWS
    return [
        _image(heat_map(sweep), f"The median {sweep.score_name} of each setting"),
        _table(ranking._replace(rows=ranking.rows[:_MOST_ROWS])),
        f"<p>... and {left_out:,} more settings, which runs.csv holds.</p>" * (left_out > 0),
        "<h2>The settings with the best medians</h2>",
        _image(comparison(leaders, leaders.problems[0]), "The runs of the best settings"),
        _provenance(sweep.meta),
    ]


def _settings(settings: dict[str, Json]) -> str:
    return "; ".join(f"{key}={short(value)}" for key, value in settings.items())


def _provenance(meta: dict[str, Json]) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in meta["versions"].items())
    made = f"Seed {meta['seed']}, {meta['dtype']} on {meta['device']}; {versions}."
    return f"<h2>How it was made</h2>\n<p>{_text(made)}</p>"


def _text(text: str) -> str:
    return html.escape(one_line(text))


def _table(table: Table) -> str:
    def line(tag: str, row: list[str]) -> str:
        styles = [""] * table.names + [' class="figure"'] * (len(row) - table.names)
        cells = (f"<{tag}{style}>{_text(cell)}</{tag}>" for style, cell in zip(styles, row, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    rows = "\n".join([line("th", table.header), *(line("td", row) for row in table.rows)])
    return f"<h2>{_text(table.title)}</h2>\n<div><table>\n{rows}\n</table></div>"


def _image(figure: Figure, description: str) -> str:
    """Labels stay text in the SVG, so the browser's fonts draw names in any script."""
    drawing = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jtabu"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    data = base64.b64encode("\n".join(map(one_line, drawing.getvalue().split("\n"))).encode()).decode()
    return f'<img alt="{_text(description)}" src="data:image/svg+xml;base64,{data}">'
