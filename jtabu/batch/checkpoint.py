"""Saving a job while it runs, and taking it up again. docs/formats.md describes the file."""

import math
import os
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jtabu import legacy
from jtabu.base import atomic
from jtabu.base.aliases import Json, Unchecked
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.status import Status
from jtabu.batch.block import Block, Record, by_problem, gather_columns
from jtabu.batch.fingerprint import fingerprint, is_the_same_problem
from jtabu.batch.snapshot import Snapshot
from jtabu.results import saved
from jtabu.results.result import Columns, take
from jtabu.search.limits import Limits

_SHORTEST_PAUSE_SECONDS = 1.0
_PAUSE_PER_SAVE = 50  # so that saving takes about 2% of the time, however large the job
_ROWS, _STATES = saved.OF_CHECKPOINT + "rows", saved.OF_CHECKPOINT + "states"


class Checkpoint:
    """One file. Making this restores the blocks from it, if it exists, and refuses it if it is another job's."""

    def __init__(
        self, path: Unchecked, blocks: Sequence[Block], meta: dict[str, Json], identity: dict[str, Json]
    ) -> None:
        if not isinstance(path, str | os.PathLike) or Path(path).expanduser().is_dir():
            raise InputTypeError(f"checkpoint must name a file, such as 'job.npz'; got {str(path)!r:.200}")
        self.path, self.blocks, self.has_other_blocks = Path(path).expanduser(), blocks, False
        problems = [fingerprint(group[0].search.model, group[0].host) for group in by_problem(blocks)]
        self.meta: dict[str, Json] = meta | {"checkpoint": {"identity": identity, "problems": problems}}
        for block in blocks:
            block.keeps_snapshots = True
        if self.path.exists():
            self._restore()
        else:
            atomic.require_writable(self.path.parent, "checkpoint")
        atomic.remove_drafts(self.path)
        self._written = [block.record for block in blocks]
        self._due, self._has_warned = time.monotonic() + _SHORTEST_PAUSE_SECONDS, False

    def save_if_due(self) -> None:
        if (began := time.monotonic()) >= self._due:
            self.save()
            self._due = began + max(_SHORTEST_PAUSE_SECONDS, _PAUSE_PER_SAVE * (time.monotonic() - began))

    def save(self) -> None:
        """A failure costs only a warning: the search and the last checkpoint both stand."""
        records = [block.record for block in self.blocks]
        if all(new is old for new, old in zip(records, self._written, strict=True)):
            return
        kept = [(block.rows, record) for block, record in zip(self.blocks, records, strict=True) if record]
        rows = [rows for rows, _ in kept]
        columns = gather_columns([record.columns for _, record in kept], rows)
        states = [record.snapshot.packed() if record.snapshot else np.zeros(0, np.uint8) for _, record in kept]
        try:
            saved.write(self.path, "checkpoint", columns | {_ROWS: rows, _STATES: states}, self.meta)
            self._written = records
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                warnings.warn(f"{error.strerror}; the search goes on, and will try again", RuntimeWarning, stacklevel=2)

    def _restore(self) -> None:
        content, stored, meta = saved.read(self.path)
        if content != "checkpoint":
            raise self._refusal(f"holds saved {content}, and is not a checkpoint")
        try:
            self._check_identity(meta["checkpoint"]["identity"])
            columns, rows = saved.results_in(stored), stored[_ROWS]
            same_limits = self._check_limits(meta["limits"], columns)
            states = {tuple(each): state for each, state in zip(rows, stored[_STATES], strict=True)}
            self.has_other_blocks = not states.keys() <= {tuple(block.rows) for block in self.blocks}
            place = {row: i for i, row in enumerate(np.sort(np.concatenate(rows)))}
            for block in self.blocks:
                if all(row in place for row in block.rows):
                    state = states.get(tuple(block.rows), ())
                    own = {name: take(column, [place[row] for row in block.rows]) for name, column in columns.items()}
                    block.record = Record(own, Snapshot.unpacked(state) if len(state) else None)
                    unfinished = np.isin(own["status"], (Status.RUNNING, Status.OBJECTIVE_ERROR)).any()
                    block.finished = same_limits and not unfinished
            problems = meta["checkpoint"]["problems"]
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, IndexError, EOFError):
            raise self._refusal("is damaged") from None
        self._check_problems(problems)

    def _check_identity(self, stored: dict[str, Json]) -> None:
        for name, now in self.meta["checkpoint"]["identity"].items():
            then = stored.get(name, now)
            if isinstance(now, dict):  # a setting that a later release adds was at its default
                then = legacy.upgraded_settings(then, now) if name == "settings" else then
                name = next((key for key in now if then.get(key, now[key]) != now[key]), "")
                then, now = then.get(name), now.get(name)
            if then != now:
                detail = f" (it has {then!r}, and this call has {now!r})" if len(f"{then}{now}") < 100 else ""
                raise self._refusal(f"is from another job, which differs in {name}{detail}")

    def _check_limits(self, stored: dict[str, Json], columns: Columns) -> bool:
        """Whether they are the same."""
        now = self.meta["limits"]
        for name, used in (("max_evals", "nfev"), ("max_iters", "nit")):
            lowered = now[name] is not None and now[name] < (math.inf if stored[name] is None else stored[name])
            if lowered and columns[used].max() >= now[name]:
                raise self._refusal(f"has already reached {name}={now[name]}: a run has made {columns[used].max()}")
        if now["target"] is not None and (stored["target"] is None or now["target"] > stored["target"]):
            raise self._refusal(f"has target={stored['target']}, and a target may only be lowered or dropped")
        return all(now[name] == stored.get(name, now[name]) for name in Limits._fields)

    def _check_problems(self, stored: list[dict[str, str]]) -> None:
        for group, then, now in zip(by_problem(self.blocks), stored, self.meta["checkpoint"]["problems"], strict=True):
            columns = next((block.record.columns for block in group if block.record), None)
            if not is_the_same_problem(then, now, group[0].problem, group[0].host, columns):
                raise self._refusal("is from another problem: its function, data or constraints differ")

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"the checkpoint {self.path} {reason}. It is untouched; give another path, or delete it")
