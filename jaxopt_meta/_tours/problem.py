"""What the readers return."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from jaxopt_meta._problem.spaces import Permutation
from jaxopt_meta._problem.tour import TourLength

MAX_CITIES = 10_000  # Their dense float64 distance matrix takes 800 MB.


@dataclass(frozen=True, eq=False)
class TourProblem:
    """A travelling salesman problem, for `minimize(p.fun, p.bounds)`.

    Attributes:
        name: The name in the file, or else the file's own.
        fun: The length of a closed tour of cities numbered from 0.
        coordinates: One row a city, as in the file, or None if it has only distances.
    """

    name: str
    fun: TourLength
    coordinates: NDArray[np.float64] | None = field(default=None, repr=False)

    @property
    def bounds(self) -> Permutation:
        """The space of tours."""
        return Permutation(len(self.distances))

    @property
    def distances(self) -> NDArray[np.float64]:
        """The read-only matrix of ways from each row's city to each column's."""
        return self.fun.distances
