"""A block's state on the host, from which its runs can go on exactly, even under higher limits."""

import hashlib
import io
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jtabu import legacy
from jtabu.base.aliases import ArrayLike
from jtabu.base.status import Status
from jtabu.formulation.model import Best, Model
from jtabu.functions.caller import Caller
from jtabu.search.loop import Run
from jtabu.search.roots import Roots

# An iteration that ends so may have been cut short, and its state misled by the values that it was denied.
_CUT_SHORT = (Status.MAX_EVALS, Status.MAX_ITERS, Status.TARGET_REACHED, Status.OBJECTIVE_ERROR, Status.INTERRUPTED)
# A run that stalled or had enough goes on from before that too, if it is given other limits.
_MADE_AGAIN = (*_CUT_SHORT, Status.STALLED, Status.SEARCHED_ENOUGH)


class Snapshot(NamedTuple):
    """Each run as it last stood before any limit touched it."""

    leaves: list[np.ndarray]
    begun: np.ndarray  # False for a run that a limit met at its very start
    form: str  # tells one solver's state from another's
    journal: Sequence[np.ndarray]  # what black boxes have answered since

    @staticmethod
    def after(earlier: "Snapshot | None", run: Run, wanted: ArrayLike, caller: Caller | None) -> "Snapshot":
        run = jax.tree.map(np.array, run)
        whole = ~(np.isin(run.status, _MADE_AGAIN) & np.asarray(wanted))
        begun, journal = whole, caller.journal_after(whole) if caller else ()
        if earlier is not None and not whole.all():
            run, begun = _by_run(whole, run, earlier._laid_over(run)), whole | earlier.begun
        return Snapshot(jax.tree.leaves(run), begun, earlier.form if earlier else _form(run), journal)

    def upgraded(self, shapes: Run) -> "Snapshot":
        """In today's form, if release 0.1.0 wrote it and the state has only been renamed since."""
        paths, wanted = zip(*jax.tree.leaves_with_path(_with_roots(shapes, None)), strict=True)
        leaves = legacy.upgraded_state(self.form, self.leaves, list(map(jax.tree_util.keystr, paths)), wanted)
        return self if leaves is None else self._replace(leaves=leaves, form=_form(_with_roots(shapes, None)))

    def without_target(self, shapes: Run, model: Model) -> "Snapshot":
        """A system's runs that had a target go on to a root, with their rows unweighted as they were."""
        wanted, earlier = shapes.counters.roots, _with_roots(shapes, None)
        if wanted is None or self.form != _form(earlier):
            return self
        run = jax.tree.unflatten(jax.tree.structure(earlier), self.leaves)
        one = Roots.first(Best.none(model.box.low), jax.eval_shape(model.measure, model.box.low))
        roots = jax.tree.map(lambda leaf, each: np.broadcast_to(np.asarray(leaf).T, each.shape[::-1]).T, one, wanted)
        run = jax.tree.map(np.array, _with_roots(run, roots._replace(answer=run.counters.best)))
        return self._replace(leaves=jax.tree.leaves(run), form=_form(run))

    def fits(self, shapes: Run) -> bool:
        return self.form == _form(shapes)

    def restored(self, shapes: Run, start: Callable[[], Run]) -> Run | None:
        """None if the runs must start again."""
        wanted = jax.tree.leaves(shapes)
        if not self.fits(shapes) or not self.begun.any():
            return None
        room = np.hstack([np.subtract(new.shape, old.shape) for new, old in zip(wanted, self.leaves, strict=True)])
        if min(room) < 0:
            return None
        if self.begun.all() and not any(room):
            return jax.tree.unflatten(jax.tree.structure(shapes), self.leaves)
        fresh = jax.tree.map(np.array, start())
        return _by_run(self.begun, self._laid_over(fresh), fresh)

    def _laid_over(self, run: Run) -> Run:
        """This state in the shapes of `run`, whose tables a higher budget may have made longer."""

        def laid(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            if old.shape == new.shape:
                return old
            new = new.copy()
            new[tuple(map(slice, old.shape))] = old
            return new

        leaves, structure = jax.tree.flatten(run)
        return jax.tree.unflatten(structure, list(map(laid, self.leaves, leaves)))

    def packed(self) -> np.ndarray:
        file = io.BytesIO()
        header = np.array(self.form), self.begun, np.array(self.journal), np.array(len(self.leaves))
        for array in (*header, *self.leaves):
            np.save(file, array, allow_pickle=False)
        return np.frombuffer(file.getvalue(), np.uint8)

    @staticmethod
    def unpacked(packed: np.ndarray) -> "Snapshot":
        file = io.BytesIO(packed.tobytes())
        form, begun, journal, count = (np.load(file) for _ in range(4))
        return Snapshot([np.load(file) for _ in range(count)], begun, str(form), list(journal))


def _with_roots(run: Run, roots: Roots | None) -> Run:
    return run._replace(counters=run.counters._replace(roots=roots))


def _form(run: Run) -> str:
    described = [
        (jax.tree_util.keystr(path), leaf.dtype.name, leaf.ndim) for path, leaf in jax.tree.leaves_with_path(run)
    ]
    return f"sha256:{hashlib.sha256(repr(described).encode()).hexdigest()}"


def _by_run(chosen: np.ndarray, first: Run, second: Run) -> Run:
    history = jax.tree.map(lambda a, b: np.where(chosen[..., None, None], a, b), first.history, second.history)
    rest = jax.tree.map(lambda a, b: np.where(chosen, a, b), first[:-1], second[:-1])
    return Run(*rest)._replace(history=history)
