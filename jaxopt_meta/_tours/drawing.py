"""A picture of a tour."""

from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from jaxopt_meta._tours.problem import TourProblem

_MOST_LABELLED = 60  # cities


def draw_tour(file: IO[bytes], kind: str, problem: TourProblem, tour: ArrayLike) -> None:
    """Writes a picture in the format `kind`. A third coordinate is left out."""
    from matplotlib.figure import Figure

    assert problem.coordinates is not None
    cities, n = np.asarray(tour), len(problem.coordinates)
    x, y = problem.coordinates.T[:2]
    names, aspect = ("x", "y"), 1.0
    if problem.geographic:
        x, y, names = _unbroken(y), x, ("longitude", "latitude")
        aspect = 1 / max(np.cos(np.radians(y.mean())), 0.2)
    figure = Figure((7, 6), dpi=150, layout="constrained")
    axes = figure.add_subplot(xlabel=names[0], ylabel=names[1])
    axes.set_aspect(aspect, adjustable="datalim")
    axes.spines[["top", "right"]].set_visible(False)
    title = f"{problem.name[:50]}: {n:,} cities, length {problem.fun(cities):,.10g}"
    axes.set_title(title, parse_math=False)
    closed, size = np.append(cities, cities[0]), float(np.clip(35 / np.sqrt(n), 0.5, 4))
    axes.plot(x[closed], y[closed], linewidth=0.4 + size / 4, color="tab:blue")
    axes.plot(x, y, "o", markersize=size, color="0.15")
    axes.plot(x[cities[0]], y[cities[0]], "s", color="tab:orange", label="start")
    figure.legend(loc="outside lower right", frameon=False)
    if n <= _MOST_LABELLED:
        for city, place in enumerate(zip(x, y, strict=True), 1):
            axes.annotate(str(city), place, (3, 3), textcoords="offset points", fontsize=7)
    figure.savefig(file, format=kind)


def _unbroken(longitudes: np.ndarray) -> np.ndarray:
    """From 0 to 360 if that keeps together cities on both sides of the date line."""
    eastward = longitudes % 360
    return eastward if np.ptp(eastward) < np.ptp(longitudes) / 2 else longitudes
