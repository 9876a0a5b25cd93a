"""The length of a closed tour, as an objective whose distances a method can read."""

import math
from functools import cached_property
from typing import overload

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

_NEIGHBOURS = 8
_SPREAD = 5  # of them, at most, are chosen for their direction
_BLOCK = 64  # rows at a time, so that temporaries stay in the cache


class TourLength:
    """The length of the closed tour through cities 0 to n - 1 in a given order.

    `distances[i, j]` is the way from city i to city j, and may differ from the way back. No tour
    uses the diagonal, so it is stored as zero whatever it held.
    """

    def __init__(self, distances: ArrayLike) -> None:
        matrix = np.array(distances, dtype=np.float64)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
            raise ValueError(
                f"distances must be a square matrix of at least 2 cities, not shape {matrix.shape}."
            )
        np.fill_diagonal(matrix, 0)
        if not np.isfinite(matrix).all():
            i, j = np.argwhere(~np.isfinite(matrix))[0]
            raise ValueError(
                f"distances[{i}, {j}] is {matrix[i, j]}: give a forbidden edge a large finite cost."
            )
        matrix.flags.writeable = False
        self.distances: NDArray[np.float64] = matrix

    @cached_property
    def symmetric(self) -> bool:
        return bool(np.array_equal(self.distances, self.distances.T))

    @cached_property
    def neighbours(self) -> NDArray[np.int32]:
        """For each city, a few cities to go to next, nearest first."""
        cities = np.arange(len(self.distances))
        blocks = np.array_split(cities, -(-len(cities) // _BLOCK))
        return np.concatenate([_neighbours(self.distances, block) for block in blocks])

    def __repr__(self) -> str:
        return f"TourLength({len(self.distances)} cities)"

    @overload
    def __call__(self, tour: jax.Array) -> jax.Array: ...
    @overload
    def __call__(self, tour: ArrayLike) -> float | jax.Array: ...
    def __call__(self, tour: ArrayLike) -> float | jax.Array:
        """In JAX's precision for a JAX array; otherwise checked, and summed exactly in float64."""
        n = len(self.distances)
        if not isinstance(tour, jax.Array):
            cities = checked_tour(tour, n)
            return math.fsum(self.distances[cities, np.roll(cities, -1)])
        if tour.shape != (n,):
            raise ValueError(f"A tour of {n} cities has shape ({n},), not {tour.shape}.")
        return jnp.sum(jnp.asarray(self.distances)[tour, jnp.roll(tour, -1)])


def _neighbours(distances: NDArray[np.float64], cities: NDArray[np.intp]) -> NDArray[np.int32]:
    """The nearest cities alone would never lead out of a cluster. So the first ones are each the
    nearest that is no nearer to an earlier choice, as in a relative neighbourhood graph."""
    rows, count = np.arange(len(cities)), min(_NEIGHBOURS, len(distances) - 1)
    ways = distances[cities]
    ways[rows, cities] = np.inf
    priority = ways.copy()
    open_ways = np.where(ways == 0, np.inf, ways)  # a city at the same place is no direction
    for _ in range(min(_SPREAD, count)):
        nearest = open_ways.argmin(axis=1)
        found = open_ways[rows, nearest] < np.inf
        priority[rows[found], nearest[found]] = -np.inf
        open_ways[distances[nearest] <= ways] = np.inf
        open_ways[rows, nearest] = np.inf
    chosen = np.sort(np.argpartition(priority, count - 1, axis=1)[:, :count], axis=1)
    order = np.argsort(np.take_along_axis(ways, chosen, axis=1), axis=1, kind="stable")
    return np.take_along_axis(chosen, order, axis=1).astype(np.int32)


def checked_tour(tour: ArrayLike, n: int) -> NDArray[np.intp]:
    """The tour as indices, if it visits each of n cities once."""
    cities = np.asarray(tour)
    if cities.shape != (n,):
        raise ValueError(f"A tour of {n} cities has shape ({n},), not {cities.shape}.")
    missing = np.setdiff1d(np.arange(n), cities)
    if missing.size:
        raise ValueError(
            f"A tour visits each city from 0 to {n - 1} once, but city {missing[0]} is missing."
        )
    return cities.astype(np.intp)
