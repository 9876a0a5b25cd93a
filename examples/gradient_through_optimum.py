"""Tunes a ridge penalty by gradient descent on the validation error of the fitted weights."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxopt_meta as jm

jax.config.update("jax_enable_x64", True)
random = np.random.default_rng(0)
features = random.normal(size=(80, 15))
labels = features @ random.normal(0, 0.3, 15) + random.normal(size=80)
train, held_out = slice(20), slice(20, None)


def squared_error(weights, rows):
    return jnp.mean((features[rows] @ weights - labels[rows]) ** 2)


def training_loss(weights, log_penalty):
    return squared_error(weights, train) + jnp.exp(log_penalty) * weights @ weights


@jax.jit
@jax.value_and_grad
def validation_error(log_penalty):
    fit = jm.solve(training_loss, [(-2, 2)] * 15, "bfgs", jax.random.key(0), args=(log_penalty,))
    return squared_error(fit.x, held_out)


log_penalty = np.float64(-4)
first_error, _ = validation_error(log_penalty)
for _ in range(60):
    error, slope = validation_error(log_penalty)
    log_penalty -= np.float64(slope)
print(f"Penalty {np.exp(log_penalty):.3f}; validation error from {first_error:.3f} to {error:.3f}")
assert error < first_error and abs(slope) < 0.01
