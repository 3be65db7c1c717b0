"""The options with which XLA compiles a tuned search, passed per compilation and never through the environment."""

import functools

import jax

_WANTED = {
    # Keep the barriers that `fusion` places, and keep short reductions in one piece.
    "xla_disable_hlo_passes": "cse_barrier_expander,tree_reduction_rewriter",
    # The library's kernels cost more to enter than our small arrays take to reduce.
    "xla_cpu_experimental_ynn_fusion_type": "",
}


@functools.cache
def compiler_options() -> dict[str, str | bool]:
    """Those that this version of XLA knows."""
    with jax.default_device("cpu"):
        probe = jax.jit(lambda: 0).lower()
    known: dict[str, str | bool] = {}
    for name, value in _WANTED.items():
        try:
            probe.compile({name: value})
        except (jax.errors.JaxRuntimeError, ValueError):
            continue
        known[name] = value
    return known
