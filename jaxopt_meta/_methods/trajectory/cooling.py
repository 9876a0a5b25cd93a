"""How a temperature or threshold begins and falls. It sees values alone, so suits any space."""

import math
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

Cooling = Literal["geometric", "linear", "inverse", "logarithmic"]

_SAMPLES = 32


def cooled(cooling: Cooling, progress: Any, steps: Any, final_ratio: Any) -> Array:
    """T / T₀ after `steps` steps, which have used the share `progress` of the budget."""
    if cooling == "geometric":
        return jnp.exp(progress * jnp.log(final_ratio))
    if cooling == "linear":
        return 1 - progress
    if cooling == "inverse":
        return 1 / (steps + 1)
    return 1 / jnp.log(steps + math.e)


class Gauge(NamedTuple):
    """Measures how much the first moves of a search change the objective."""

    typical: Any = 0.0  # their geometric mean, which one cliff does not sway; 0 before any
    count: Any = 0.0

    @property
    def settled(self) -> Array:
        return self.count >= _SAMPLES

    def observe(self, changes: Array) -> "Gauge":
        """Leaves out ties, NaN, and the huge values that stand for broken constraints."""
        sizes = jnp.abs(changes)
        huge = 1e100 if sizes.dtype == np.float64 else 1e22
        usable = (sizes > 0) & (sizes < huge) & jnp.logical_not(self.settled)
        count = self.count + jnp.sum(usable, dtype=sizes.dtype)
        before = jnp.where(self.count > 0, self.typical, 1)
        pull = jnp.sum(jnp.log(jnp.where(usable, sizes / before, 1))) / jnp.maximum(count, 1)
        return Gauge(jnp.where(count > 0, before * jnp.exp(pull), 0), count)
