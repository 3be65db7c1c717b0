"""Noticing that this process is a fork of one in which JAX had started. JAX's threads are gone, so it would hang."""

import os
import sys

from jtabu.base.errors import see

_lost_its_threads = False


def _after_fork() -> None:
    global _lost_its_threads
    started = getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None)  # asking JAX itself would start it
    _lost_its_threads = bool(started)


def refuse_if_forked() -> None:
    if _lost_its_threads:
        raise RuntimeError(
            "this process was forked after JAX had started, and JAX would hang in it; start processes with "
            "multiprocessing.get_context('spawn'), or let one call make all the runs with runs= or executor= "
            + see("processes")
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
