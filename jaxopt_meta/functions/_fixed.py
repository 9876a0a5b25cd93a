"""Functions of a fixed, small number of variables."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_meta.functions._numerics import like, off_zero

_HARTMANN_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_WIDTHS = {
    3: np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]),
    6: np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    ),
}
_HARTMANN_CENTRES = {
    3: np.array(
        [
            [0.3689, 0.1170, 0.2673],
            [0.4699, 0.4387, 0.7470],
            [0.1091, 0.8732, 0.5547],
            [0.03815, 0.5743, 0.8828],
        ]
    ),
    6: np.array(
        [
            [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
            [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
            [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
            [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
        ]
    ),
}
_SHEKEL_CENTRES = np.array(
    [
        [4, 1, 8, 6, 3, 2, 5, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 5, 1, 2, 3.6],
        [4, 1, 8, 6, 3, 2, 3, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 3, 1, 2, 3.6],
    ]
).T
_SHEKEL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])
_KOWALIK_RATES = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4
_KOWALIK_INPUTS = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])


def branin(x: Array) -> Array:
    a, b = x
    valley = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * jnp.cos(a) + 10


def easom(x: Array) -> Array:
    return -jnp.cos(x[0]) * jnp.cos(x[1]) * jnp.exp(-jnp.sum((x - np.pi) ** 2))


def goldstein_price(x: Array) -> Array:
    # Each factor depends on one combination of the variables; this form cancels far less.
    s, t = x[0] + x[1], 2 * x[0] - 3 * x[1] - 3
    return (1 + (s + 1) ** 2 * (19 - 14 * s + 3 * s**2)) * (3 + t**2 * (36 + 20 * t + 3 * t**2))


def bohachevsky1(x: Array) -> Array:
    a, b = x
    ripple = 0.6 * jnp.sin(1.5 * np.pi * a) ** 2 + 0.8 * jnp.sin(2 * np.pi * b) ** 2
    return a**2 + 2 * b**2 + ripple


def hump(x: Array) -> Array:
    a, b = x
    return 1.0316285 + 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


def shubert(x: Array) -> Array:
    k = like(x, np.arange(1, 6))
    first, second = jnp.sum(k * jnp.cos(k + (k + 1) * x[:, None]), axis=1)
    return first * second


def hartmann(x: Array) -> Array:
    widths, centres = like(x, _HARTMANN_WIDTHS[x.size]), like(x, _HARTMANN_CENTRES[x.size])
    wells = jnp.exp(-jnp.sum(widths * (x - centres) ** 2, axis=1))
    return -jnp.sum(like(x, _HARTMANN_DEPTHS) * wells)


def colville(x: Array) -> Array:
    a, b, c, d = x
    valleys = 100 * (a**2 - b) ** 2 + (a - 1) ** 2 + 90 * (c**2 - d) ** 2 + (c - 1) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def shekel(x: Array, wells: int) -> Array:
    squares = jnp.sum((x - like(x, _SHEKEL_CENTRES[:wells])) ** 2, axis=1)
    return -jnp.sum(1 / (squares + like(x, _SHEKEL_WIDTHS[:wells])))


def kowalik(x: Array) -> Array:
    b = like(x, _KOWALIK_INPUTS)
    model = x[0] * b * (b + x[1]) / off_zero(b * (b + x[2]) + x[3])
    return jnp.sum((like(x, _KOWALIK_RATES) - model) ** 2)


def cura_quadratic(x: Array) -> Array:
    a, b = x
    return a**2 - 4 * a + b**2 - b - a * b


def cura_rosenbrock(x: Array) -> Array:
    a, b = x
    return 100 * (a - b**2) ** 2 + (1 - a) ** 2


def cura_plateau(x: Array) -> Array:
    # Beyond the clip both terms round to one, and the eighth power would overflow float32.
    a, b = jnp.clip(x - 3, -2e4, 2e4)
    return a**8 / (1 + a**8) + b**4 / (1 + b**4)
