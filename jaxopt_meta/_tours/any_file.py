"""Tells TSPLIB from CSV by the contents, since a suffix may be missing or wrong."""

import re
from itertools import islice
from pathlib import Path

from jaxopt_meta._tours.coordinates import read_coordinates
from jaxopt_meta._tours.problem import TourProblem
from jaxopt_meta._tours.text import open_lines
from jaxopt_meta._tours.tsplib import read_tsplib

_KEYWORD = re.compile(r"\W*(DIMENSION\W+\d|EDGE_WEIGHT_|(NODE_COORD|TOUR)_SECTION)", re.IGNORECASE)
_HEADER_LINES = 200


def read_any(path: Path) -> TourProblem:
    if not path.is_file():  # a pipe could not be read twice
        raise FileNotFoundError(f"{path} is not a file" if path.exists() else f"there is no {path}")
    with open_lines(path) as lines:
        is_tsplib = any(_KEYWORD.match(line.text) for line in islice(lines, _HEADER_LINES))
    return read_tsplib(path) if is_tsplib else read_coordinates(path)
