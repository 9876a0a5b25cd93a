"""The length of a closed tour, as an objective whose distances a method can read."""

import math
from typing import overload

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray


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
