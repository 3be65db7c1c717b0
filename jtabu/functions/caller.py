"""Answering a block's requests for black boxes' values, and replaying what they have answered."""

import itertools
import math
import weakref
from collections.abc import Callable, Sequence

import numpy as np

from jtabu.base.status import Status
from jtabu.functions.host import Host

_MOST_HANDLES = 2**24  # a float32 holds them exactly


class Caller:
    """Serves the runs of one block, each from its journal where that has the point. A refusal ends a run."""

    def __init__(self, host: Host, runs: int = 1) -> None:
        self.host, self.runs = host, runs
        self.handle = next(handle for count in _handles if (handle := count % _MOST_HANDLES) not in CALLERS)
        self.must_stop: Callable[[], bool] = lambda: False
        ends = list(itertools.accumulate(math.prod(source.shape) for source in host.sources))
        self._columns = [slice(*pair) for pair in itertools.pairwise([0, *ends])]
        self.rewind((), keep=False)
        CALLERS[self.handle] = self

    def rewind(self, journal: Sequence[np.ndarray], keep: bool) -> None:
        """Begin again. With `keep`, new answers are added to the journal.

        Each of its rows is a point and its answers, and in a block of several runs then the run's place.
        """
        self.errors: dict[int, BaseException] = {}  # by the run's place
        self.halted, self._keeps = False, keep
        self._journals: list[list[np.ndarray]] = [[] for _ in range(self.runs)]
        self._replayed, self._is_replaying = [0] * self.runs, len(journal) > 0
        first, *others = self.host.sources
        is_one_by_one = self.runs == 1 and not (others or first.shape or first.box.takes_all_at_once)
        self.is_plain = is_one_by_one and not (keep or self._is_replaying or self.host.early)
        for row in journal:
            self._journals[int(row[-1]) if self.runs > 1 else 0].append(row)

    def journal_after(self, state_is_kept: np.ndarray) -> list[np.ndarray]:
        """What a later replay would need, given the runs whose present state it would begin from."""
        for run in np.flatnonzero(state_is_kept):
            self._journals[run], self._replayed[run] = self._journals[run][self._replayed[run] :], 0
        return list(itertools.chain(*self._journals))

    def serve(self, points: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """For each point, whose run is given, a row: the answers, a 0, and 1 if the point was used."""
        rows = self._blank(len(points))
        if not (self._is_replaying or self._keeps):
            self.evaluate(points, runs, rows)
            return rows
        new = np.flatnonzero([not self._replay(*each) for each in zip(points, runs, rows, strict=True)])
        if len(new):
            fresh = rows[new]
            self.evaluate(points[new], runs[new], fresh)
            rows[new] = fresh
            if self._keeps:
                self._note(points[new], runs[new], fresh)
        return rows

    def serve_plainly(self, points: np.ndarray) -> list[tuple[float, int, int]]:
        """`serve` for the commonest case, one run and one function of one point, in a third of the time."""
        box, args = self.host.sources[0][:2]
        rows = []
        for point in box.each_input(points):
            if self.halted or self.must_stop():
                self.halted = True
                break
            try:
                value = box.fun(point, *args)
                rows.append((value if isinstance(value, float) else self.host.as_number(value), 0, 1))
            except BaseException as error:
                self.errors.setdefault(0, error)
                self.halted = not isinstance(error, Exception)
                rows.append((math.nan, 0, 1))
                break
            self.host.has_answered = True
        return rows + [(math.nan, 0, 0)] * (len(points) - len(rows))

    def statuses(self) -> list[Status]:
        """For each run, what has ended it, if anything."""
        failed = (run in self.errors for run in range(self.runs))
        return [Status.INTERRUPTED if self.halted else Status.OBJECTIVE_ERROR if f else Status.RUNNING for f in failed]

    def evaluate(self, points: np.ndarray, runs: np.ndarray, rows: np.ndarray) -> None:
        self.halted = self.halted or self.must_stop()
        if self.halted or (error := self._call(points, rows)) is None:
            return
        self.halted = self.halted or not isinstance(error, Exception)
        failed = np.unique(runs)
        if len(failed) == 1 or self.halted:
            self.errors = dict.fromkeys(failed.tolist(), error) | self.errors
            return
        # Only the runs whose own points fail are to end, so each one's are handed over again.
        for run in failed:
            own = np.flatnonzero(runs == run)
            again = self._blank(len(own))
            self.evaluate(points[own], runs[own], again)
            rows[own] = again
            self.halted = self.halted or self.fatal_error is not None

    def _blank(self, count: int) -> np.ndarray:
        rows = np.zeros((count, self._columns[-1].stop + 2))
        rows[:, :-2] = np.nan
        return rows

    def _call(self, points: np.ndarray, rows: np.ndarray) -> BaseException | None:
        """Fill `rows`. Returns the first error: even Ctrl-C must not unwind through XLA."""
        used, first_error = len(points), None
        for place, columns in enumerate(self._columns):
            done, one_by_one = 0, place == 0 and not self.host.sources[0].box.takes_all_at_once
            try:
                for part in self.host.answers_in_parts(place, points[:used]):
                    end = done + (1 if isinstance(part, float) else len(part))
                    rows[done:end, columns], done = part, end
                    if one_by_one and done < used and self.must_stop():
                        used, self.halted = done, True
                        break
            except BaseException as error:
                first_error = error if first_error is None or not isinstance(error, Exception) else first_error
                used = done + 1 if one_by_one else used
            self.host.has_answered |= done > 0 and place == len(self._columns) - 1
        rows[:used, -1] = 1
        return first_error

    def _replay(self, point: np.ndarray, run: int, row: np.ndarray) -> bool:
        journal, place = self._journals[run], self._replayed[run]
        if place == len(journal) or np.any(journal[place][: point.size] != point):
            del journal[place:]
            return False
        row[:-2], row[-1] = journal[place][point.size : point.size + len(row) - 2], 1
        self._replayed[run], self.host.has_answered = place + 1, True
        return True

    def _note(self, points: np.ndarray, runs: np.ndarray, rows: np.ndarray) -> None:
        entries = np.column_stack([points, rows[:, :-2], *([runs] if self.runs > 1 else [])])
        for entry, run, is_used in zip(entries, runs.tolist(), rows[:, -1].tolist(), strict=True):
            if is_used and run not in self.errors:
                self._journals[run].append(entry)
                self._replayed[run] += 1

    def error_texts(self) -> list[str]:
        errors = (self.errors.get(run) for run in range(self.runs))
        return [f"{type(error).__name__}: {error}" if isinstance(error, Exception) else "" for error in errors]

    @property
    def fatal_error(self) -> BaseException | None:
        """Ctrl-C, or an error before any value: that is a fault in the function, not in a point."""
        fatal = (each for each in self.errors.values() if not (isinstance(each, Exception) and self.host.has_answered))
        return next(fatal, None)


_handles = itertools.count(1)
CALLERS: "weakref.WeakValueDictionary[int, Caller]" = weakref.WeakValueDictionary()
"""By their handles, which a compiled search passes back to the host."""
