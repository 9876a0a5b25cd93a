"""Distances between coordinates, with the rounding that Reinelt's TSPLIB 95 prescribes."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# Takes two arrays that broadcast, with the coordinates on the first axis.
Metric = Callable[[Floats, Floats], Floats]


def _nearest(x: Floats) -> Floats:
    """Halves go up, where NumPy's rounding would go to the even number."""
    return np.floor(x + 0.5)


def euclidean(a: Floats, b: Floats) -> Floats:
    return np.sqrt(np.sum((a - b) ** 2, axis=0))


def great_circle(a: Floats, b: Floats) -> Floats:
    """Kilometres between latitudes and longitudes in decimal degrees, on the mean Earth."""
    a, b = np.radians(a), np.radians(b)
    north, east = np.sin(np.abs(a - b) / 2) ** 2
    haversine = north + np.cos(a[0]) * np.cos(b[0]) * east
    return 2 * 6371.0088 * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def _geographical(a: Floats, b: Floats) -> Floats:
    # The published optima depend on this short pi, and on truncating degrees.minutes.
    a, b = (3.141592 * (np.trunc(x) + 5 * (x - np.trunc(x)) / 3) / 180 for x in (a, b))
    east, north, total = np.cos(a[1] - b[1]), np.cos(a[0] - b[0]), np.cos(a[0] + b[0])
    cosine = 0.5 * ((1 + east) * north - (1 - east) * total)
    return np.floor(6378.388 * np.arccos(np.clip(cosine, -1, 1)) + 1)


def _diffractometer(a: Floats, b: Floats, speeds: tuple[float, float, float]) -> Floats:
    """The time that the slowest of three motors takes; the first can turn either way round."""
    turns = np.abs(a - b)
    turns[0] = np.minimum(turns[0], np.abs(turns[0] - 360))
    return _nearest(100 * np.max(turns / np.reshape(speeds, (3, 1, 1)), axis=0))


def _rounded_euclidean(a: Floats, b: Floats) -> Floats:
    return _nearest(euclidean(a, b))


def _manhattan(a: Floats, b: Floats) -> Floats:
    return _nearest(np.sum(np.abs(a - b), axis=0))


def _maximum(a: Floats, b: Floats) -> Floats:
    return _nearest(np.max(np.abs(a - b), axis=0))


# Each EDGE_WEIGHT_TYPE's number of coordinates, and its metric.
TSPLIB_METRICS: dict[str, tuple[int, Metric]] = {
    "EUC_2D": (2, _rounded_euclidean),
    "EUC_3D": (3, _rounded_euclidean),
    "CEIL_2D": (2, lambda a, b: np.ceil(euclidean(a, b))),
    "MAN_2D": (2, _manhattan),
    "MAN_3D": (3, _manhattan),
    "MAX_2D": (2, _maximum),
    "MAX_3D": (3, _maximum),
    "ATT": (2, lambda a, b: np.ceil(np.sqrt(np.sum((a - b) ** 2, axis=0) / 10))),
    "GEO": (2, _geographical),
    "XRAY1": (3, partial(_diffractometer, speeds=(1, 1, 1))),
    "XRAY2": (3, partial(_diffractometer, speeds=(1.25, 1.5, 1.15))),
}


def pairwise(metric: Metric, coordinates: Floats) -> Floats:
    """The full matrix, in blocks of rows so that temporaries stay small."""
    n, block = len(coordinates), 128
    axes = np.ascontiguousarray(coordinates.T)
    matrix = np.empty((n, n))
    for start in range(0, n, block):
        rows = slice(start, start + block)
        matrix[rows] = metric(axes[:, rows, None], axes[:, None, :])
    return matrix
