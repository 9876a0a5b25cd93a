"""Rules for taking a move that makes things worse. They see values alone, so suit any space."""

from typing import Any, Literal

import jax.numpy as jnp
from jax import Array

Acceptance = Literal["metropolis", "logistic", "tsallis"]


def tolerated_rise(acceptance: Acceptance, uniform: Array, tsallis_q: Any) -> Array:
    """The greatest Δf / T that is accepted, given a uniform number.

    This inverts the probability of acceptance, so that nothing is divided by a temperature,
    which may be zero, and no two values are subtracted, which may both be infinite.
    """
    if acceptance == "metropolis":
        return -jnp.log(uniform)
    if acceptance == "logistic":
        return jnp.log((1 - uniform) / uniform)
    return (1 - jnp.exp((1 - tsallis_q) * jnp.log(uniform))) / (1 - tsallis_q)
