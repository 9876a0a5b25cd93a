"""Fits a damped oscillation, whose frequency gives least squares dozens of local minima."""

import jax.numpy as jnp
import numpy as np

import jaxopt_meta as jm


def model(p, t):
    return p["amplitude"] * jnp.exp(-p["decay"] * t) * jnp.cos(p["frequency"] * t + p["phase"])


def squares(p, t, y):
    return jnp.sum((model(p, t) - y) ** 2)


truth = {"amplitude": 3.0, "decay": 0.2, "frequency": 17.0, "phase": 1.0}
t = np.linspace(0, 10, 400)
y = np.asarray(model(truth, t)) + np.random.default_rng(0).normal(0, 0.1, t.size)

box = jm.Box(0.0, {"amplitude": 10, "decay": 2, "frequency": 50, "phase": 2 * np.pi})
result = jm.minimize(squares, box, args=(t, y), runs=8, max_evals=3000, dtype="float64")
print(result)
assert abs(result.x["frequency"] - truth["frequency"]) < 0.01
