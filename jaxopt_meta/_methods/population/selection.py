"""Choosing parents. Everything here works on values alone, lower being better, on any space."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._problem.random import Key
from ..arrays import argmin, order, put
from .members import rows

_FEW = 4  # up to here, repeated searches for the least value beat a ranking


def tournament(key: Key, values: Array, count: int, size: int = 2) -> Array:
    """`count` indices, each the best of `size` members drawn with replacement."""
    return winners(values, key.integers((size, count), len(values)))


def winners(values: Array, entrants: Array) -> Array:
    """The best member in each column of the indices `entrants`."""
    scores = rows(values, entrants)
    winner, least = entrants[0], scores[0]
    for entrant, score in zip(entrants[1:], scores[1:], strict=True):
        winner, least = jnp.where(score < least, entrant, winner), jnp.minimum(score, least)
    return winner


def roulette(key: Key, values: Array, count: int) -> Array:
    """`count` indices, each drawn with a chance in proportion to its `fitness`."""
    edges = jnp.cumsum(fitness(values))
    spins = key.uniform((count,), edges.dtype) * edges[-1]
    found = jnp.searchsorted(edges, spins, method="scan")
    return jnp.minimum(found, len(values) - 1).astype(np.int32)


def fitness(values: Array) -> Array:
    """How far each value lies below the worst finite one, from 0 to 1; 1 if they are all alike."""
    finite = jnp.isfinite(values)
    worst = jnp.max(jnp.where(finite, values, -jnp.inf))
    lead = jnp.where(finite, worst / 2 - values / 2, 0)  # halves cannot overflow
    return jnp.where(lead.max() > 0, lead / lead.max(), values == values.min())


def grid_neighbours(size: int) -> np.ndarray:
    """Shape (4, size): the members beside each on a nearly square grid, wound as a helix so
    that it has no edge and suits any size."""
    side = max(math.isqrt(size), 2)
    steps = np.array([[-1], [1], [-side], [side]])
    return ((np.arange(size) + steps) % size).astype(np.int32)


def fittest(values: Array, count: int) -> Array:
    """The indices of the `count` least values, best first."""
    if count > _FEW:
        return order(values)[:count]
    left, found = jnp.minimum(values, np.finfo(values.dtype).max), []
    for _ in range(count):
        found.append(argmin(left))
        left = put(left, found[-1], jnp.inf)
    return jnp.stack(found)
