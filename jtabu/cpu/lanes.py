"""A `vmap` for CPUs that keeps the run axis last, so that vector instructions work across runs.

`jax.vmap` puts the mapped axis first, which leaves a short x as the innermost loop, and it runs
both branches of every `cond`. Here a function of one run is traced once and replayed with a
trailing axis of "lanes" on every value that differs between runs. A branch that no lane takes is
skipped, but one that some lane takes runs on all, so every loop must end on any input: `Layout`
sees to that for a user's function. An operation or a parameter that `lane_rules` does not know goes
through `jax.vmap`, and a function that is not `batching.is_batchable` is applied to one run at a time.
"""

import collections
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, jaxprs_in_params

from jtabu.base import batching
from jtabu.base.aliases import ArrayLike, Atom, PyTree
from jtabu.cpu import fusion, trig
from jtabu.cpu.lane_rules import Value, apply_rule, by_vmap, spread
from jtabu.cpu.pairwise import angles_of
from jtabu.cpu.parameters import are_known
from jtabu.cpu.schedule import is_wave, stages, variables

_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}


def map_lanes(function: Callable[[PyTree, PyTree], PyTree], shared: PyTree, laned: PyTree) -> PyTree:
    """Apply `function(shared, one_lane)` to each lane. `laned` and the result have lanes last."""
    width = jax.tree.leaves(laned)[0].shape[-1]
    program, shapes = jax.make_jaxpr(function, return_shape=True)(shared, batching.one_run(laned))
    if not _can_replay(program.jaxpr):
        return batching.one_run_at_a_time(function, shared, laned)
    inputs = [Value(leaf, False) for leaf in jax.tree.leaves(shared)] + _laned(jax.tree.leaves(laned))
    return jax.tree.unflatten(jax.tree.structure(shapes), _spread_all(_replay(program, inputs, width, True), width))


def _can_replay(jaxpr: Jaxpr) -> bool:
    """A request to the host can be, inside the calls, branches and loops that are replayed here."""

    def holds_only_requests(equation: JaxprEqn) -> bool:
        is_ours = (equation.primitive.name in _CONTROL_FLOW or equation.primitive.name == "jit") and are_known(equation)
        asks_in_a_test = equation.primitive.name == "while" and equation.params["cond_jaxpr"].effects
        is_ours = is_ours and not asks_in_a_test
        return is_ours and not _has_inner_vmap(equation) and all(map(_can_replay, jaxprs_in_params(equation.params)))

    plain = jaxpr.replace(eqns=[equation for equation in jaxpr.eqns if not equation.effects])
    others = (equation for equation in jaxpr.eqns if equation.effects)
    return batching.is_batchable(plain) and all(batching.is_request(e) or holds_only_requests(e) for e in others)


def _has_inner_vmap(equation: JaxprEqn) -> bool:
    """Whether it is a loop in which an inner `vmap` has left a test for each of its members."""
    return equation.primitive.name == "while" and bool(equation.params["cond_jaxpr"].out_avals[0].shape)


def _replay(program: ClosedJaxpr, inputs: Sequence[Value], width: int, active: ArrayLike) -> list[Value]:
    """`active` tells the lanes that would run this code if they were alone. Only those may ask the host."""
    jaxpr = program.jaxpr
    known = {name: Value(constant, False) for name, constant in zip(jaxpr.constvars, program.consts, strict=True)}
    known.update(zip(jaxpr.invars, inputs, strict=True))
    plan, makers = stages(jaxpr), {name: equation for equation in jaxpr.eqns for name in equation.outvars}
    readers = collections.Counter(
        name for stage in plan for equation in stage for name in set(variables(equation.invars))
    )

    def read(name: Atom) -> Value:
        dtype = getattr(name.aval, "dtype", None)
        return Value(jnp.asarray(name.val, dtype), False) if isinstance(name, Literal) else known[name]

    def outputs_of(equation: JaxprEqn, waves: dict[Atom, dict[str, Array]]) -> list[Value]:
        kind, names = equation.primitive.name, equation.invars
        if not are_known(equation) and (kind in _CALLS or kind in _CONTROL_FLOW):
            return by_vmap(equation, [read(name) for name in names], width)
        if kind in _CALLS:
            return _replay(equation.params[_CALLS[kind]], [read(name) for name in names], width, active)
        if batching.is_request(equation):
            table = spread(read(names[0]), width)
            return by_vmap(equation, _laned([table.at[:, -1].multiply(active)]), width)
        if not any(read(name).laned for name in names) and not equation.effects:
            return by_vmap(equation, [read(name) for name in names], width)
        if kind in _CONTROL_FLOW:
            return _laned(_CONTROL_FLOW[kind](equation, [read(name) for name in names], width, active))
        if is_wave(equation):
            return _laned([waves[names[0]][kind]])
        known.update((name, fusion.as_input(equation, name, known[name])) for name in variables(names))
        operands = [read(name) for name in names]
        return [fusion.as_output(equation, operands, value) for value in apply_rule(equation, operands, width)]

    for stage in plan:
        angles = [name for step in stage if is_wave(step) for name in variables(step.invars) if read(name).laned]
        waves = trig.sines_and_cosines({name: angles_of(name, makers, read, width) for name in dict.fromkeys(angles)})
        for equation in stage:
            with equation.ctx.manager:  # the settings under which it was traced, such as how to draw random bits
                outputs = outputs_of(equation, waves)
            for name, value in zip(equation.outvars, outputs, strict=True):
                known[name] = fusion.shared_by(readers[name], value)
    return [read(name) for name in jaxpr.outvars]


def _cond(equation: JaxprEqn, inputs: list[Value], width: int, active: ArrayLike) -> list[Array]:
    index, *operands = inputs

    programs = equation.params["branches"]

    def branch(number: int) -> Callable[[], list[Array]]:
        taken = active & (index.array == number) if equation.effects else active
        return lambda: _spread_all(_replay(programs[number], operands, width, taken), width)

    if platforms := equation.params.get("branches_platforms"):  # the other branches may not even compile on a CPU
        return branch(next(number for number, names in enumerate(platforms) if not names or "cpu" in names))()
    if not index.laned:
        return lax.switch(index.array, [branch(number) for number in range(len(programs))])
    # The first branch is `cond`'s false side, usually the cheap one: it is always run.
    results = branch(0)()
    for number in range(1, len(programs)):
        chosen = index.array == number

        def merged(results: list[Array], number: int = number, chosen: Array = chosen) -> list[Array]:
            return _select(chosen, branch(number)(), results)

        results = lax.cond(jnp.any(chosen), merged, lambda results: results, results)
    return results


def _while(equation: JaxprEqn, inputs: list[Value], width: int, active: ArrayLike) -> list[Array]:
    params = equation.params
    if _has_inner_vmap(equation):
        return _spread_all(by_vmap(equation, inputs, width), width)
    body_start = params["cond_nconsts"]
    carry_start = body_start + params["body_nconsts"]

    def test(carry: list[Array]) -> Array:
        (going,) = _replay(params["cond_jaxpr"], inputs[:body_start] + _laned(carry), width, active)
        return spread(going, width)

    def body(state: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        going, carry = state
        taken = active & going if equation.effects else active
        advanced = _replay(params["body_jaxpr"], inputs[body_start:carry_start] + _laned(carry), width, taken)
        carry = _select(going, _spread_all(advanced, width), carry)
        return test(carry), carry

    carry = _spread_all(inputs[carry_start:], width)
    return lax.while_loop(lambda state: jnp.any(state[0]), body, (test(carry), carry))[1]


def _scan(equation: JaxprEqn, inputs: list[Value], width: int, active: ArrayLike) -> list[Array]:
    params, body = equation.params, equation.params["jaxpr"]

    def unstacked(outer: Sequence[PyTree], inner: Sequence[PyTree]) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

    # Counted from the shapes, because the parameters that hold these differ between JAX versions. The count is exact:
    # what is scanned or stacked comes last, and has one more axis outside the body than inside.
    carried = unstacked(equation.outvars, body.jaxpr.outvars)
    scanned_start = unstacked(equation.invars, body.jaxpr.invars)
    constants, scanned = inputs[: scanned_start - carried], inputs[scanned_start:]

    def step(carry: list[Array], rows: list[Array]) -> tuple[list[Array], list[Array]]:
        slices = [Value(row, whole.laned) for row, whole in zip(rows, scanned, strict=True)]
        outputs = _spread_all(_replay(body, constants + _laned(carry) + slices, width, active), width)
        return outputs[:carried], outputs[carried:]

    carry, stacked = lax.scan(
        step,
        _spread_all(inputs[scanned_start - carried : scanned_start], width),
        [value.array for value in scanned],
        length=params["length"],
        reverse=params["reverse"],
        unroll=params["unroll"],
    )
    return carry + stacked


_CONTROL_FLOW = {"cond": _cond, "while": _while, "scan": _scan}


def _select(chosen: Array, new: list[Array], old: list[Array]) -> list[Array]:
    return [a if a is b else lax.select(jnp.broadcast_to(chosen, a.shape), a, b) for a, b in zip(new, old, strict=True)]


def _laned(arrays: Sequence[Array]) -> list[Value]:
    return [Value(array, True) for array in arrays]


def _spread_all(values: Sequence[Value], width: int) -> list[Array]:
    return [spread(value, width) for value in values]
