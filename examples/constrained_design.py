"""The cheapest pressure vessel, with plates in sixteenths of an inch (Sandgren, 1990)."""

import jax.numpy as jnp

import jaxopt_meta as jm


def cost(x):
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def shortfalls(x):
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    volume = jnp.pi * radius**2 * (length + 4 * radius / 3)
    return jnp.stack([0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume])


result = jm.minimize(
    cost,
    [(1, 99), (1, 99), (10, 200), (10, 200)],
    "vns",
    constraints=[jm.Inequality(shortfalls)],
    integrality=[True, True, False, False],
    runs=4,
    max_evals=4000,
    dtype="float64",
)
print(result)
assert abs(result.fun - 6059.714335) < 1e-4
