"""The parameters of JAX's primitives that the tuning's rules were written for."""

from jax.extend.core import JaxprEqn
from jax.sharding import NamedSharding

_KNOWN = {
    "argmax argmin": "axes index_dtype",
    "bitcast_convert_type convert_element_type": "new_dtype weak_type",
    "broadcast_in_dim": "shape broadcast_dimensions",
    "cbrt erfc exp exp2 expm1 log log1p logistic rsqrt sqrt tan tanh": "accuracy",
    "concatenate": "dimension",
    "cond": "branches branches_platforms",
    "conj": "input_dtype",
    "cummax cummin cumprod cumsum": "axis reverse",
    "custom_jvp_call": "call_jaxpr jvp_jaxpr_fun num_consts symbolic_zeros",
    "custom_vjp_call": "call_jaxpr fwd_jaxpr_thunk num_consts bwd out_trees symbolic_zeros",
    "dot_general": "dimension_numbers precision preferred_element_type",
    "dynamic_slice": "slice_sizes",
    "gather": "dimension_numbers slice_sizes unique_indices indices_are_sorted mode fill_value",
    "integer_pow": "y",
    "jit": "jaxpr name inline keep_unused donated_invars ctx_mesh compiler_options_kvs "
    "in_shardings out_shardings in_layouts out_layouts",
    "pad": "padding_config",
    "random_bits random_split": "bit_width shape num_streams",
    "reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum": "axes",
    "reshape": "new_sizes",
    "rev squeeze": "dimensions",
    "round": "rounding_method",
    "scan": "jaxpr length reverse unroll num_consts num_carry ft_in ft_out",
    "scatter scatter-add": "dimension_numbers update_jaxpr update_consts unique_indices indices_are_sorted mode",
    "slice": "start_indices limit_indices strides",
    "sort": "dimension is_stable num_keys",
    "split stack unstack": "axis sizes",
    "transpose": "permutation",
    "while": "cond_jaxpr cond_nconsts body_jaxpr body_nconsts",
}
_BY_PRIMITIVE = {kind: set(names.split()) for kinds, names in _KNOWN.items() for kind in kinds.split()}


def are_known(equation: JaxprEqn) -> bool:
    """Whether any other parameter, such as a sharding or one that a later JAX adds, is left unset."""
    known = _BY_PRIMITIVE.get(equation.primitive.name, set())
    return all(name in known or _is_unset(value) for name, value in equation.params.items())


def _is_unset(value: object) -> bool:
    return value is None or (isinstance(value, NamedSharding) and value.mesh.empty)
