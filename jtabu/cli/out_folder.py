"""The folder of `--out`. It shows one job, and nothing in it is ever lost: what is in the way moves to earlier/N."""

import contextlib
import filecmp
import itertools
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from jtabu.base.errors import InputError
from jtabu.results import saved
from jtabu.study.names import file_stem

_OF_ANY_RESULT = ("result.npz", "runs.csv", "report.html")
_OF_A_SEARCH = (
    *("convergence.png", "heat_map.png", "sidelobes.png", "map.png", "front.png", "pattern.png", "variables.png"),
    *("gap.png", "boxes.png"),
    *("waypoints.csv", "front.csv", "solutions.csv", "assignment.txt"),
    *("route.geojson", "route.kml", "route.gpx", "route.plan", *(f"route-{i}.plan" for i in range(1, 21))),
)
_OF_A_STUDY = ("summary.csv", "tests.csv", "iohanalyzer.csv", "table.md", "table.tex")
_OF_A_TREE = ("tree.json", "tree.png")
_OF_A_FIT = ("fit.json", "parameters.csv", "curve.csv", "fit.png", "bootstrap.csv", "bootstrap.png")

Writer = Callable[[Path], object]
"""Writes files in the folder that it is given."""


@contextlib.contextmanager
def saving(path: Path | None, result: Writer, rest: Writer) -> Iterator[None]:
    """Save the result before the block prints its report, and the other files after it.

    So a slow or failed report does not cost the result, nor a closed pipe the files, nor a full disk the report.
    """
    if path is None:
        yield
        return
    folder = OutFolder(path)
    try:
        folder.add(result, begins_job=True)
    except OSError:
        yield
        raise
    try:
        yield
    finally:
        folder.add(rest)
        print(f"Saved in {path}", file=sys.stderr)


class OutFolder:
    def __init__(self, path: Path) -> None:
        self._path = path.expanduser()
        self._earlier: Path | None = None

    def add(self, write: Writer, *, begins_job: bool = False) -> None:
        """Files are drafted first, so that the older ones stay until there is something to take their place."""
        self._path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=self._path) as name:
            drafts = Path(name)
            try:
                write(drafts)
            finally:  # a plot that fails must not cost the tables before it
                self._move_in(drafts, begins_job)

    def _move_in(self, drafts: Path, begins_job: bool) -> None:
        for draft in sorted(path for path in drafts.rglob("*") if path.is_file()):
            name = draft.relative_to(drafts)
            target = self._path / name
            if not (target.is_file() and filecmp.cmp(draft, target, shallow=False)):
                for each in [*(_files_of_job(self._path) if begins_job else ()), name]:
                    self._set_aside(Path(each))
            target.parent.mkdir(exist_ok=True)
            draft.replace(target)

    def _set_aside(self, name: Path) -> None:
        source = self._path / name
        if not source.exists():
            return
        if self._earlier is None:
            self._earlier = _new_folder(self._path / "earlier")
            print(f"Moved the earlier files to {self._earlier}", file=sys.stderr)
        (self._earlier / name).parent.mkdir(exist_ok=True)
        source.rename(self._earlier / name)
        if name.parent.name:
            with contextlib.suppress(OSError):
                source.parent.rmdir()


def _new_folder(parent: Path) -> Path:
    parent.mkdir(exist_ok=True)
    taken = [int(path.name) for path in parent.iterdir() if path.name.isdecimal()]
    numbers = itertools.count(max(taken, default=0) + 1)
    while True:
        with contextlib.suppress(FileExistsError):  # another command may be saving here too
            (folder := parent / str(next(numbers))).mkdir()
            return folder


def _files_of_job(folder: Path) -> list[str]:
    """Names count only beside the file that marks their kind of job, as a user's own table.tex may be here."""
    names = list(_OF_A_TREE) * (folder / "tree.json").is_file()
    names += _OF_A_FIT * (folder / "fit.json").is_file()
    if not (folder / "result.npz").is_file():
        return names
    is_study = False
    with contextlib.suppress(InputError, OSError, KeyError, TypeError):
        content, _, meta = saved.read(folder / "result.npz", with_columns=False)
        is_study = content == "study"
        names += [f"figures/{file_stem(str(problem))}.pdf" for problem in (meta["problems"] if is_study else ())]
    names += _OF_A_STUDY * (is_study or (folder / "iohanalyzer.csv").is_file()) + _OF_A_SEARCH * (not is_study)
    return [*names, *_OF_ANY_RESULT]
