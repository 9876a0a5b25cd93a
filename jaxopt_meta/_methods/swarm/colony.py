"""What the swarms share: a first scatter, heights free of scale, and knowing when to restart."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._problem.random import Key
from ..arrays import epsilon, first, put, ranks, resolution
from ..settings import Range

Several = Annotated[int, Range(2)]


def scatter(key: Key, space: Any, x: Array, size: Any) -> Array:
    """`x`, then uniform points."""
    return put(space.sample(key, (size,)), 0, x)


def heights(values: Array) -> Array:
    """From 0 for the least value to 1 for the greatest, by rank, so that one huge or infinite
    value does not flatten the differences among the rest."""
    return ranks(values).astype(values.dtype) / (len(values) - 1)


def roulette(key: Key, weights: Array, count: int) -> Array:
    """`count` indices, each drawn with a chance in proportion to its weight."""
    edges = jnp.cumsum(weights)
    return first(key.uniform((count, 1), weights.dtype) * edges[-1] < edges)


def collapsed(space: Any, x: Array, spread: Array) -> Array:
    """Whether a spread in each variable about `x` is too small to search with."""
    return jnp.all(spread <= epsilon(x) ** 0.75 * resolution(space, x))


class Record(NamedTuple):
    """The least value since a swarm was scattered, and the steps since it fell."""

    value: Any = np.inf
    age: Any = 0

    def after(self, value: Array) -> "Record":
        return Record(
            jnp.minimum(value, self.value), jnp.where(value < self.value, 0, self.age + 1)
        )
