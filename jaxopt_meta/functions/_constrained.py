"""Objectives and their constraints, each of which holds where it is at most zero."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_meta.functions._numerics import off_zero

_PLATE = 0.0625  # The vessel's steel comes in sixteenths of an inch.


def cura_seven(x: Array) -> Array:
    a, b, c, d, e, f, g = x
    squares = a**2 + 3 * b**2 + c**2 + d**2 + 2 * e**2 + 2 * f**2 + g**2
    return squares - 2 * a * b - 2 * b * c - d * e - d * f - c - g


def cura_seven_limits(x: Array) -> Array:
    return 78125 - jnp.prod(x)


def cura_seven_penalty(x: Array) -> Array:
    return cura_seven(x) + 9e5 * jnp.maximum(cura_seven_limits(x), 0)


def spring(x: Array) -> Array:
    wire, coil, turns = x
    return (turns + 2) * coil * wire**2


def spring_limits(x: Array) -> Array:
    wire, coil, turns = x
    deflection = 1 - coil**3 * turns / (71785 * wire**4)
    stress = coil * (4 * coil - wire) / (12566 * wire**3 * off_zero(coil - wire))
    surge = 1 - 140.45 * wire / (coil**2 * turns)
    diameter = (wire + coil) / 1.5 - 1
    return jnp.stack([deflection, stress + 1 / (5108 * wire**2) - 1, surge, diameter])


def pressure_vessel(x: Array) -> Array:
    shell, head, radius, length = _PLATE * x[0], _PLATE * x[1], x[2], x[3]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + shell**2 * (3.1661 * length + 19.84 * radius)


def pressure_vessel_limits(x: Array) -> Array:
    shell, head, radius, length = _PLATE * x[0], _PLATE * x[1], x[2], x[3]
    volume = np.pi * radius**2 * (length + 4 * radius / 3)
    return jnp.stack([0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume])


def g06(x: Array) -> Array:
    return (x[0] - 10) ** 3 + (x[1] - 20) ** 3


def g06_limits(x: Array) -> Array:
    a, b = x
    return jnp.stack([100 - (a - 5) ** 2 - (b - 5) ** 2, (a - 6) ** 2 + (b - 5) ** 2 - 82.81])
