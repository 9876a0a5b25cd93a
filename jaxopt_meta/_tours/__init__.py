"""Files of travelling salesman problems and their tours."""

from jaxopt_meta._tours.coordinates import read_coordinates
from jaxopt_meta._tours.problem import MAX_CITIES, TourProblem, tour_problem
from jaxopt_meta._tours.tour_file import read_tour, write_tour
from jaxopt_meta._tours.tsplib import read_tsplib

__all__ = [
    "MAX_CITIES",
    "TourProblem",
    "read_coordinates",
    "read_tour",
    "read_tsplib",
    "tour_problem",
    "write_tour",
]
