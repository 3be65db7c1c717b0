"""The options with which XLA compiles a tuned search, passed per compilation and never through the environment."""

import functools
import os

import jax

from jtabu.base.aliases import Json

Options = dict[str, Json]

_ALWAYS: Options = {
    # Keep the barriers that `fusion` places, and keep short reductions in one piece.
    "xla_disable_hlo_passes": "cse_barrier_expander,tree_reduction_rewriter",
    # The library's kernels cost more to enter than our small arrays take to reduce.
    "xla_cpu_experimental_ynn_fusion_type": "",
}
# These halve the time to compile, and a lone run is no slower.
_QUICK: Options = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
}


@functools.cache
def compiler_options(quick: bool, has_barriers: bool) -> Options:
    """Those that this version of XLA knows. The user's own XLA_FLAGS come before the quick ones."""
    flags = os.environ.get("XLA_FLAGS", "")
    wanted = _ALWAYS | {name: value for name, value in _QUICK.items() if quick and name not in flags}
    if has_barriers and jax.__version_info__ < (0, 11):  # it would abort on one in a loop that it found small
        wanted["xla_disable_hlo_passes"] = f"{wanted['xla_disable_hlo_passes']},small-while-loop-hoisting"
    with jax.default_device("cpu"):
        probe = jax.jit(lambda: 0).lower()
    while wanted:
        try:
            probe.compile(wanted)
            break
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            del wanted[next((name for name in wanted if name in str(error)), list(wanted)[-1])]
    return wanted
