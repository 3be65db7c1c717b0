"""What `jtabu tree` does."""

import json
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Json
from jtabu.base.atomic import require_writable
from jtabu.base.errors import InputError
from jtabu.cli.out_folder import saving
from jtabu.cli.tables import print_table
from jtabu.files.dataset import Dataset, read_dataset
from jtabu.files.writers import write_png, write_text
from jtabu.trees.description import Description


def fit_tree(given: Namespace) -> int:
    """Cross-validate, then fit all the rows and show that tree."""
    try:
        from jtabu.trees.estimator import GlobalTreeClassifier, require_table_size
    except ImportError as error:
        raise InputError(str(error)) from None
    from jtabu.trees.validation import baselines, cross_validated

    seed = checks.integer(0, 2**32 - 1)("seed", given.seed)
    reading = {"ignore": given.ignore or (), "versus_rest": given.versus_rest, "header": given.header}
    data = read_dataset(given.file.expanduser(), given.label, **reading)
    require_table_size(*data.X.shape)
    if given.out is not None:
        require_writable(given.out, "--out")
    for note in data.notes:
        print(note, file=sys.stderr)

    settings = {name: getattr(given, name) for name in ("decisions", "solver", "objective", "max_pivots")}
    tree = GlobalTreeClassifier(**settings, random_state=seed)
    classifiers = {"global tree": tree} | baselines(given.decisions, seed)
    scores = cross_validated(classifiers, data.X, data.y, given.folds, seed)
    errors = {
        name: {"train_error": float(each.train_error.mean()), "test_error": float(each.test_error.mean())}
        for name, each in scores.items()
    }
    fitted = Description(tree.fit(data.X, data.y), data.X, data.y, data.names)
    report = _report(fitted, data) | {"folds": given.folds, "cross_validation": errors}
    document = json.dumps(report, indent=1, allow_nan=False)
    with saving(given.out, lambda out: write_text(out / "tree.json", document), lambda out: _draw(fitted, out)):
        if given.json:
            print(json.dumps(report, allow_nan=False), flush=True)
        else:
            _show(report, fitted, given.file)
    return 0


def _report(fitted: Description, data: Dataset) -> dict[str, Json]:
    tree = fitted.tree
    predicted = tree.predict(data.X)
    return {
        "rows": len(data.y),
        "features": data.names,
        "label": data.label,
        "classes": tree.classes_.tolist(),
        "notes": data.notes,
        "weights": tree.weights_.tolist(),
        "thresholds": tree.thresholds_.tolist(),
        "objective": tree.objective_,
        "lowest_objective": tree.lowest_objective_,
        "train_error": float(np.mean(predicted != data.y)),
        "predicts_one_class": len(set(predicted)) == 1,
    }


def _show(report: dict[str, Json], tree: Description, source: Path) -> None:
    classes = " or ".join(f"{label} ({count})" for label, count in zip(report["classes"], tree.counts[0], strict=True))
    print(
        f"{source.name}: {report['rows']:,} rows, {len(report['features'])} features; {report['label']} is {classes}\n"
    )
    errors = report["cross_validation"]
    print_table(
        [f"{report['folds']}-fold cross-validation", "training error", "test error"],
        ([name, f"{each['train_error']:.1%}", f"{each['test_error']:.1%}"] for name, each in errors.items()),
    )
    print(
        f"\nThe tree of all rows has training error {report['train_error']:.1%} and objective "
        f"{report['objective']:.6g} (the lowest visited was {report['lowest_objective']:.6g}):\n"
    )
    print("\n".join(tree.lines()))
    if report["predicts_one_class"]:
        print("\nThis tree is trivial: it predicts one class for every row.")
    elif errors["global tree"]["test_error"] >= errors["majority class"]["test_error"]:
        print("\nOn rows it had not seen, such a tree did no better than always naming the larger class.")


def _draw(fitted: Description, folder: Path) -> None:
    from jtabu.plots.trees import tree

    write_png(folder / "tree.png", tree(fitted))
