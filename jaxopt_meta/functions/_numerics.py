"""Small pieces that keep the formulas in their argument's dtype and their gradients finite."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray


def like(x: Array, constant: ArrayLike) -> NDArray[np.floating]:
    """Cast on the host, so a trace sees closed-over data and float64 never reaches a device."""
    return np.asarray(constant, dtype=x.dtype)


def safe_sqrt(x: Array) -> Array:
    """The square root of x >= 0, with slope zero at zero."""
    zero = x == 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, x)))


def off_zero(x: Array) -> Array:
    """A denominator kept from its pole, by enough for a float32 gradient to stay finite."""
    return jnp.where(jnp.abs(x) < 1e-7, 1e-7, x)


def matvec(matrix: ArrayLike, x: Array) -> Array:
    """A constant matrix times x, without the digits that accelerators drop by default."""
    return jnp.matmul(like(x, matrix), x, precision="highest")
