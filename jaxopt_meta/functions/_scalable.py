"""Functions of any number of variables.

Several are rearranged so that no large constant cancels at the optimum, which keeps small values
accurate in float32.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_meta.functions._numerics import like, matvec, safe_sqrt


def sphere(x: Array) -> Array:
    return jnp.sum(x**2)


def ellipsoid(x: Array) -> Array:
    return jnp.sum(like(x, np.logspace(0, 6, x.size)) * x**2)


def rastrigin(x: Array, amplitude: float = 10.0) -> Array:
    return jnp.sum(x**2 + 2 * amplitude * jnp.sin(np.pi * x) ** 2)


def rastrigin_a3(x: Array) -> Array:
    return rastrigin(x, amplitude=3.0)


def ackley(x: Array) -> Array:
    funnel = -20 * jnp.expm1(-0.2 * safe_sqrt(jnp.mean(x**2)))
    return funnel - np.e * jnp.expm1(-2 * jnp.mean(jnp.sin(np.pi * x) ** 2))


def griewank(x: Array) -> Array:
    frequency = like(x, np.arange(1, x.size + 1) ** -0.5)
    return jnp.sum(x**2) / 4000 + (1 - jnp.prod(jnp.cos(frequency * x)))


def rosenbrock(x: Array) -> Array:
    return jnp.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2)


def dixon(x: Array) -> Array:
    return (1 - x[0]) ** 2 + (1 - x[-1]) ** 2 + jnp.sum((x[:-1] ** 2 - x[1:]) ** 2)


def zakharov(x: Array) -> Array:
    weighted = jnp.sum(like(x, np.arange(1, x.size + 1) / 2) * x)
    return jnp.sum(x**2) + weighted**2 + weighted**4


def levy2(x: Array) -> Array:
    ripple = jnp.sin(3 * np.pi * x) ** 2
    chain = jnp.sum((x[:-1] - 1) ** 2 * (1 + ripple[1:]))
    last = (x[-1] - 1) ** 2 * (1 + jnp.sin(2 * np.pi * x[-1]) ** 2)
    return 0.1 * (ripple[0] + chain + last)


def schwefel_1_2(x: Array) -> Array:
    return jnp.sum(jnp.cumsum(x) ** 2)


def schwefel_2_22(x: Array) -> Array:
    size, limits = jnp.abs(x), jnp.finfo(x.dtype)
    # The plain product overflows in float32 from 39 variables on. Past the square root of the
    # largest float it grows with its logarithm instead.
    exponent = jnp.sum(jnp.log(jnp.maximum(size, float(limits.eps) ** 2)))
    cap = float(np.log(limits.max)) / 2
    product = jnp.exp(jnp.minimum(exponent, cap)) * (1 + jnp.maximum(exponent - cap, 0))
    return jnp.sum(size) + jnp.where(jnp.all(size > 0), product, 0)


def schwefel_2_26(x: Array) -> Array:
    return jnp.sum(418.9828872724337 - x * jnp.sin(safe_sqrt(jnp.abs(x))))


def step(x: Array) -> Array:
    return jnp.sum(jnp.floor(x + 0.5) ** 2)


def maxq(x: Array) -> Array:
    return jnp.max(x**2)


def mxhilb(x: Array) -> Array:
    index = np.arange(x.size)
    return jnp.max(jnp.abs(matvec(1 / (index[:, None] + index + 1), x)))


def chained_lq(x: Array) -> Array:
    a, b = x[:-1], x[1:]
    return jnp.sum(jnp.maximum(a**2 + b**2 - 1, 0) - a - b)


def _cb3_pieces(x: Array) -> Array:
    a, b = x[:-1], x[1:]
    return jnp.stack([a**4 + b**2, (2 - a) ** 2 + (2 - b) ** 2, 2 * jnp.exp(b - a)])


def chained_cb3_1(x: Array) -> Array:
    return jnp.sum(jnp.max(_cb3_pieces(x), axis=0))


def chained_cb3_2(x: Array) -> Array:
    return jnp.max(jnp.sum(_cb3_pieces(x), axis=1))
