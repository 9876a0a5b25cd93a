"""Problems from applications: atomic clusters, radar codes and maps of data."""

from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxopt_meta.functions._numerics import like, safe_sqrt

# Putative minima by atom count, from the Cambridge Cluster Database (Wales, Doye and others).
LENNARD_JONES_MINIMA = {
    2: -1.0,
    3: -3.0,
    4: -6.0,
    5: -9.103852,
    6: -12.712062,
    7: -16.505384,
    8: -19.821489,
    9: -24.113360,
    10: -28.422532,
    11: -32.765970,
    12: -37.967600,
    13: -44.326801,
    19: -72.659782,
    26: -108.315616,
    38: -173.928427,
    55: -279.248470,
}
_CORE = 0.01  # The squared distance below which the potential is softened.


def _squared_distances(x: Array, axes: int) -> Array:
    # The short axis goes first, so that the long ones are vectorised.
    points = x.reshape(-1, axes).T
    return jnp.sum((points[:, :, None] - points[:, None, :]) ** 2, axis=0)


def lennard_jones(x: Array) -> Array:
    squares = _squared_distances(x, 3)
    # A smooth core keeps coincident atoms finite, and still pushes close ones apart.
    squares = jnp.where(squares < _CORE, _CORE / 2 + squares**2 * (0.5 / _CORE), squares)
    sixth = like(x, 1 - np.eye(x.size // 3)) * (1 / squares) ** 3
    return 2 * jnp.sum(sixth * (sixth - 1))


def lennard_jones_box(dim: int) -> tuple[float, float]:
    """A cube about a fifth wider than the best clusters."""
    half = 0.65 * (dim / 3) ** (1 / 3)
    return -half, half


def radar(x: Array) -> Array:
    # Row r sums cos(x[|r - j|] + ... + x[j - 1]) over j > r / 2: differences of running sums.
    row, j = np.arange(1, 2 * x.size)[:, None], np.arange(1, x.size + 1)
    used = 2 * j > row
    running = jnp.pad(jnp.cumsum(x), (1, 0))
    phases = running[1:] - running[np.where(used, np.abs(row - j), 0)]
    lobes = jnp.sum(like(x, used) * jnp.cos(phases), axis=1) + like(x, (row[:, 0] % 2 == 0) / 2)
    return jnp.max(jnp.abs(lobes))


@lru_cache(maxsize=4)
def _mapping_data(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The distances between fixed points of the five-dimensional unit cube, and their weights."""
    points = np.random.RandomState(0).uniform(size=(count, 5))
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    diagonal = np.eye(count)
    return distances, (1 - diagonal) / ((distances + diagonal) * distances.sum())


def sammon_mapping(x: Array) -> Array:
    distances, weights = _mapping_data(x.size // 2)
    errors = safe_sqrt(_squared_distances(x, 2)) - like(x, distances)
    return jnp.sum(like(x, weights) * errors**2)
