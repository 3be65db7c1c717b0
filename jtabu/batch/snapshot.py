"""A block's state on the host, from which its runs can go on exactly, even under higher limits."""

import hashlib
import io
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jtabu import legacy
from jtabu.base.status import Status
from jtabu.batch.program import Carry
from jtabu.formulation.model import Best, Model
from jtabu.functions.host import Caller
from jtabu.search.roots import Roots

# An iteration that ends so may have been cut short, and its state misled by the values that it was denied.
_CUT_SHORT = (Status.MAX_EVALS, Status.MAX_ITERS, Status.TARGET_REACHED, Status.OBJECTIVE_ERROR, Status.INTERRUPTED)


class Snapshot(NamedTuple):
    """Each run as it last stood before any limit touched it."""

    leaves: list[np.ndarray]
    begun: np.ndarray  # False for a run that a limit met at its very start
    form: str  # tells one solver's state from another's
    journal: Sequence[np.ndarray]  # what black boxes have answered since

    @staticmethod
    def after(earlier: "Snapshot | None", carry: Carry, wanted: np.ndarray, caller: Caller | None) -> "Snapshot":
        carry = jax.tree.map(np.array, carry)
        whole = ~(np.isin(carry.run.status, _CUT_SHORT) & wanted.reshape(carry.run.status.shape))
        begun, journal = whole, caller.journal_after(bool(whole)) if caller else ()
        if earlier is not None and not whole.all():
            carry, begun = _by_run(whole, carry, earlier._laid_over(carry)), whole | earlier.begun
        return Snapshot(jax.tree.leaves(carry), begun, earlier.form if earlier else _form(carry), journal)

    def upgraded(self, shapes: Carry) -> "Snapshot":
        """In today's form, if release 0.1.0 wrote it and the state has only been renamed since."""
        paths, wanted = zip(*jax.tree.leaves_with_path(_with_roots(shapes, None)), strict=True)
        leaves = legacy.upgraded_state(self.form, self.leaves, list(map(jax.tree_util.keystr, paths)), wanted)
        return self if leaves is None else self._replace(leaves=leaves, form=_form(_with_roots(shapes, None)))

    def without_target(self, shapes: Carry, model: Model) -> "Snapshot":
        """A system's runs that had a target go on to a root, with their rows unweighted as they were."""
        wanted, earlier = shapes.run.counters.roots, _with_roots(shapes, None)
        if wanted is None or self.form != _form(earlier):
            return self
        carry = jax.tree.unflatten(jax.tree.structure(earlier), self.leaves)
        one = Roots.first(Best.none(model.box.low), jax.eval_shape(model.measure, model.box.low))
        roots = jax.tree.map(lambda leaf, each: np.broadcast_to(np.asarray(leaf).T, each.shape[::-1]).T, one, wanted)
        carry = jax.tree.map(np.array, _with_roots(carry, roots._replace(answer=carry.run.counters.best)))
        return self._replace(leaves=jax.tree.leaves(carry), form=_form(carry))

    def restored(self, shapes: Carry, start: Callable[[], Carry]) -> Carry | None:
        """None if the state is of another form, as after an upgrade; the runs must then start again."""
        wanted = jax.tree.leaves(shapes)
        if self.form != _form(shapes) or not self.begun.any():
            return None
        room = [more - less for new, old in zip(wanted, self.leaves, strict=True) for more, less in _pairs(new, old)]
        if min(room) < 0:
            return None
        if self.begun.all() and not any(room):
            return jax.tree.unflatten(jax.tree.structure(shapes), self.leaves)
        fresh = jax.tree.map(np.array, start())
        return _by_run(self.begun, self._laid_over(fresh), fresh)

    def _laid_over(self, carry: Carry) -> Carry:
        """This state in the shapes of `carry`, whose tables a higher budget may have made longer."""

        def laid(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            if old.shape == new.shape:
                return old
            new = new.copy()
            new[tuple(map(slice, old.shape))] = old
            return new

        leaves, structure = jax.tree.flatten(carry)
        return jax.tree.unflatten(structure, list(map(laid, self.leaves, leaves)))

    def packed(self) -> np.ndarray:
        file = io.BytesIO()
        for array in (
            np.array(self.form),
            self.begun,
            np.array(self.journal),
            np.array(len(self.leaves)),
            *self.leaves,
        ):
            np.save(file, array, allow_pickle=False)
        return np.frombuffer(file.getvalue(), np.uint8)

    @staticmethod
    def unpacked(packed: np.ndarray) -> "Snapshot":
        file = io.BytesIO(packed.tobytes())
        form, begun, journal, count = (np.load(file) for _ in range(4))
        return Snapshot([np.load(file) for _ in range(count)], begun, str(form), list(journal))


def _with_roots(carry: Carry, roots: Roots | None) -> Carry:
    return carry._replace(run=carry.run._replace(counters=carry.run.counters._replace(roots=roots)))


def _pairs(new: Any, old: np.ndarray) -> Any:
    return zip(new.shape, old.shape, strict=True)


def _form(carry: Carry) -> str:
    described = [
        (jax.tree_util.keystr(path), leaf.dtype.name, leaf.ndim) for path, leaf in jax.tree.leaves_with_path(carry)
    ]
    return f"sha256:{hashlib.sha256(repr(described).encode()).hexdigest()}"


def _by_run(chosen: np.ndarray, first: Carry, second: Carry) -> Carry:
    run = jax.tree.map(lambda a, b: np.where(chosen, a, b), first.run, second.run)
    return Carry(run, jax.tree.map(lambda a, b: np.where(chosen[..., None, None], a, b), first.history, second.history))
