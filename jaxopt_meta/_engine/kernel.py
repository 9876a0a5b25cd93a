"""Compiles a whole loop of steps into a single CPU kernel where XLA can.

XLA's CPU runtime calls each fused operation separately, at some 50 ns a call, and a step has a
few hundred. It has a faster way for small loops, which is asked for here by an attribute. That
way lacks some operations and all threading, so it is only for programs that are plain and small.
"""

import logging
import math
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata

from .._problem.programs import equations


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Moving data about costs what is moved, however large the array that it comes from.
_CONTROL = _names("""
    cond custom_jvp_call custom_vjp_call closed_call jit remat2 checkpoint scan while
    dynamic_update_slice scatter scatter-add reshape reshard squeeze
""")
_PLAIN = _names("""
    abs acos acosh add add_any and argmax argmin asin asinh atan atan2 atanh
    bitcast_convert_type broadcast_in_dim cbrt ceil clamp clz concatenate convert_element_type
    copy cos cosh cumlogsumexp cummax cummin cumprod cumsum digamma div dot_general
    dynamic_slice empty eq erf erf_inv erfc exp exp2 expm1 floor gather ge gt integer_pow iota
    is_finite le lgamma log log1p logistic lt max min mul ne neg nextafter not one_minus_square
    or pad population_count pow reduce_and reduce_max reduce_min reduce_or reduce_prod
    reduce_sum rem rev round rsqrt select_n shift_left shift_right_arithmetic
    shift_right_logical sign sin sinh slice split sqrt square stack stop_gradient sub tan tanh
    tile transpose unstack xor
""")
_MOST_ELEMENTS = 2**18
_MOST_PRODUCTS = 2**16
_OPTIONS = {
    "xla_cpu_experimental_ynn_fusion_type": "",  # calls of that library cannot be in a kernel
    "xla_backend_optimization_level": 2,  # 3 takes longer to compile, and runs no faster
}


def obstacles(jaxpr: Any) -> set[str]:
    """The operations that keep a program from being one kernel."""
    return {e.primitive.name for e in equations(jaxpr) if not _fits(e)}


def _fits(equation: Any) -> bool:
    name, inputs = equation.primitive.name, [v.aval for v in equation.invars]
    if name.startswith("scatter"):  # with one index it is an update of a slice
        return name in _CONTROL and math.prod(inputs[1].shape[:-1]) == 1
    if name == "dot_general":
        (summed, _), _ = equation.params["dimension_numbers"]
        depth = math.prod(inputs[0].shape[axis] for axis in summed)
        return equation.outvars[0].aval.size * depth <= _MOST_PRODUCTS
    if name in _PLAIN:
        return all(v.aval.size <= _MOST_ELEMENTS for v in equation.outvars)
    return name in _CONTROL


def compile_for_cpu(fun: Callable[..., Any], jit: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """Compiles `fun`, which `jit` wraps and places as `jax.jit` would."""
    inner = jax.jit(fun)  # traced once, whichever way it is compiled
    blocked: set[str] = set()

    def marked(*args: Any) -> Any:
        blocked.update(obstacles(inner.trace(*args).jaxpr))
        leaves, structure = jax.tree.flatten(inner(*args))
        if not blocked:  # an attribute set on a result lands on the call that made it
            leaves[0] = set_xla_metadata(leaves[0], xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(structure, leaves)

    lowered = jit(marked).lower(*args)
    if blocked:
        logging.getLogger("jaxopt_meta").debug("not a single kernel, for %s", sorted(blocked))
        return lowered.compile()
    try:
        return lowered.compile(_OPTIONS)
    except jax.errors.JaxRuntimeError as error:  # neither attribute nor option is promised to last
        logging.getLogger("jaxopt_meta").debug("not a single kernel, for %s", error)
        return jit(inner).lower(*args).compile()
