"""An outside optimiser's runs on one problem: checked, sent to an executor, and saved one by one."""

import contextlib
import inspect
import warnings
from collections.abc import Generator
from pathlib import Path

import numpy as np

from jtabu.base import atomic
from jtabu.base.aliases import DType, Unchecked
from jtabu.base.errors import InputError, InputTypeError
from jtabu.base.precision import read_dtype
from jtabu.batch.block import gather_columns
from jtabu.batch.fingerprint import digest_of_source, fingerprint, is_the_same_problem
from jtabu.batch.job import run_numbers
from jtabu.batch.meta import describe, name_of
from jtabu.batch.remote import Travelling
from jtabu.batch.workers import Workers
from jtabu.formulation.problem import Problem
from jtabu.formulation.system import implied_target
from jtabu.formulation.variables.description import describe_space
from jtabu.functions.host import Host
from jtabu.functions.parcel import Parcel, opened, pack
from jtabu.results import saved
from jtabu.results.front_result import results_of
from jtabu.results.result import Columns, Results
from jtabu.results.variables import in_users_units
from jtabu.study.counted import Optimiser, model_of, run_outside

_CONTENT = "finished run"


class OutsideJob:
    """Making it checks everything, and reads the runs saved under the name `checkpoint`."""

    def __init__(
        self,
        problem: Problem,
        optimiser: Optimiser,
        checkpoint: Path | None,
        *,
        runs: Unchecked,
        seed: int,
        max_evals: int,
        dtype: DType,
        target: float | None = None,
    ) -> None:
        check_optimiser(optimiser)
        if not np.isfinite(problem.space.search_box).all():
            raise InputError("an outside optimiser needs finite bounds on every variable")
        self.numbers, self.checkpoint, dtype = run_numbers(runs, 1).tolist(), checkpoint, read_dtype(dtype)
        host, target = Host(), implied_target(problem) if target is None else target
        self.problem, self.host, self.model = problem, host, model_of(problem, host, dtype)
        self.arguments = optimiser, max_evals, target, seed, dtype
        limits = {"max_evals": max_evals, "max_iters": None, "target": target, "max_seconds": None}
        self.meta = describe(problem, name_of(optimiser), {})
        self.meta |= {"seed": seed, "x0": None, "limits": limits, "dtype": dtype.name}
        self.meta["problem"] |= describe_space(problem.space)
        self.finished: dict[int, Columns] = {}
        if checkpoint is not None:
            self.fingerprint = fingerprint(self.model, host)
            self.known: list[dict[str, str]] = []  # stored fingerprints that have proved to be this problem's
            self.identity = {
                "precision": dtype.name,
                "problem": self.meta["problem"]["bounds"],
                "budget": max_evals,
                "seed": seed,
                "optimiser": digest_of_source(optimiser),
            }
            stored = {run: self._read(run) for run in self.numbers if self._file(run).exists()}
            checked = problem.kind == "system" and target is None  # a run judged by the other rule is made again
            self.finished = {run: each for run, each in stored.items() if ("root_checks" in each) == checked}

    def carry_out(self, workers: Workers | None) -> Results:
        waiting = [run for run in self.numbers if run not in self.finished]
        with contextlib.closing(self._outcomes(waiting, workers)) as outcomes:
            for run, columns in outcomes:
                self.finished[run] = columns
                if self.checkpoint is not None and not columns["error"][0]:  # a failed run gets another chance
                    self._write(run)
        parts = [self.finished[run] for run in self.numbers]
        columns = gather_columns(parts, [np.array([i]) for i in range(len(parts))])
        return results_of(in_users_units(columns, self.problem.space), self.meta)

    def _outcomes(self, runs: list[int], workers: Workers | None) -> Generator[tuple[int, Columns], None, None]:
        if workers is None:
            yield from ((run, run_outside(self.problem, self.host, *self.arguments, run)) for run in runs)
            return
        parcel = pack((Travelling(self.problem, self.host, self.model), self.arguments), "the problem or the optimiser")
        futures = {workers.submit(_on_a_worker, parcel, run): run for run in runs}
        try:
            while futures:
                for future in workers.wait(futures) or ():
                    yield futures.pop(future), future.result()
        finally:
            for future in futures:
                future.cancel()

    def _file(self, run: int) -> Path:
        assert self.checkpoint is not None
        return self.checkpoint.with_suffix(f".run-{run}.npz")

    def _write(self, run: int) -> None:
        try:
            atomic.remove_drafts(self._file(run))
            meta = self.identity | {"run": run, "fingerprint": self.fingerprint}
            saved.write(self._file(run), _CONTENT, self.finished[run], meta)
        except OSError as error:
            warnings.warn(f"{error.strerror}; this cell goes on without checkpoints", RuntimeWarning, stacklevel=2)
            self.checkpoint = None

    def _read(self, run: int) -> Columns:
        path, remedy = self._file(run), "delete it, or use another checkpoint folder"
        try:
            content, columns, meta = saved.read(path)
        except InputError as error:
            raise InputError(f"{error}; {remedy}") from None
        if content != _CONTENT:
            raise InputError(f"{path} holds no run of an outside optimiser; {remedy}")
        for name, value in (self.identity | {"run": run}).items():
            if meta.get(name) != value:
                figures = f" ({meta.get(name)}, not {value})" * isinstance(value, int)
                raise InputError(f"{path} is from another {name}{figures}; {remedy}")
        if (then := meta["fingerprint"]) not in self.known:
            if not is_the_same_problem(then, self.fingerprint, self.problem, self.host, columns):
                raise InputError(f"{path} is from another problem; {remedy}")
            self.known.append(then)
        return columns


def _on_a_worker(parcel: Parcel, run: int) -> Columns:
    with opened(parcel) as (travelling, (optimiser, max_evals, target, seed, dtype)):
        assert travelling.model  # which refuses a problem that differs here
        return run_outside(travelling.problem, travelling.host, optimiser, max_evals, target, seed, dtype, run)


def check_optimiser(optimiser: Unchecked) -> None:
    try:
        inspect.signature(optimiser).bind(*range(4))
    except ValueError:  # a built-in may not tell its signature
        return
    except TypeError as error:
        raise InputTypeError(f"an outside optimiser is called as f(fun, bounds, max_evals, seed); {error}") from None
