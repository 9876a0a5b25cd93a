"""Reads symmetric and asymmetric problems in the format of Reinelt's TSPLIB 95."""

from pathlib import Path

import numpy as np

from jaxopt_meta._problem.tour import TourLength
from jaxopt_meta._tours.metrics import TSPLIB_METRICS, Floats, pairwise
from jaxopt_meta._tours.numerals import decimal_mark, is_number, parse_number
from jaxopt_meta._tours.problem import TourProblem
from jaxopt_meta._tours.sections import Document, city_indices, fields, read_document
from jaxopt_meta._tours.text import FilePath, FormatError, Line, open_lines, quoted

_NODES, _WEIGHTS, _DISPLAY = "NODE_COORD_SECTION", "EDGE_WEIGHT_SECTION", "DISPLAY_DATA_SECTION"

# Whether each layout fills the lower triangle row by row, and whether it has the diagonal. The
# columns of one triangle are the rows of the other.
_TRIANGLES = {
    "UPPER_ROW": (False, False),
    "LOWER_ROW": (True, False),
    "UPPER_DIAG_ROW": (False, True),
    "LOWER_DIAG_ROW": (True, True),
    "UPPER_COL": (True, False),
    "LOWER_COL": (False, False),
    "UPPER_DIAG_COL": (True, True),
    "LOWER_DIAG_COL": (False, True),
}


def read_tsplib(path: FilePath) -> TourProblem:
    """Reads a TSPLIB `.tsp` or `.atsp` file of up to 10,000 cities.

    Returns:
        A problem for `minimize(p.fun, p.bounds)`. The file's city 1 is city 0.

    Raises:
        ValueError: The file is short, ambiguous or unsupported; the message gives the line.
    """
    with open_lines(path) as lines:
        document = read_document(lines, (_NODES, _WEIGHTS, _DISPLAY), ["TSP", "ATSP"])
        n = document.dimension
        if n is None:
            raise document.missing("DIMENSION", "" if document.sections else " Is this TSPLIB?")
        kind = document.choice("EDGE_WEIGHT_TYPE", [*TSPLIB_METRICS, "EXPLICIT"])
        coordinates: Floats | None
        if kind == "EXPLICIT":
            distances = _matrix(document, n)
            drawn = next((name for name in (_DISPLAY, _NODES) if name in document.sections), None)
            coordinates = _coordinates(document, drawn, n) if drawn else None
        elif _WEIGHTS in document.sections:
            raise FormatError(
                document.starts[_WEIGHTS], f"{_WEIGHTS} needs the type EXPLICIT, not {kind}."
            )
        else:
            axes, metric = TSPLIB_METRICS[kind]
            coordinates = _coordinates(document, _NODES, n, axes)
            distances = pairwise(metric, coordinates)
    name = document.keywords["NAME"].text if "NAME" in document.keywords else Path(path).stem
    return TourProblem(name, TourLength(distances), coordinates, kind == "GEO")


def _coordinates(document: Document, section: str, n: int, axes: int | None = None) -> Floats:
    lines = document.section(section)
    rows = [fields(text) for _, text in lines]
    rows = [row[0].split(",") if len(row) == 1 else row for row in rows]
    axes = axes or (3 if len(rows[0]) == 4 else 2)
    for (number, text), row in zip(lines, rows, strict=True):
        if len(row) != axes + 1 or not is_number(row[0]):
            raise FormatError(
                number, f"expected a city's number and {axes} coordinates, found {quoted(text)}."
            )
    numbered = [(line.number, row) for line, row in zip(lines, rows, strict=True)]
    cities = city_indices([Line(number, row[0]) for number, row in numbered], n, section)
    cells = [(number, cell) for number, row in numbered for cell in row[1:]]
    mark = decimal_mark(cells, semicolons=";" in lines[0].text)
    coordinates = np.empty((n, axes))
    coordinates[cities] = np.reshape([parse_number(*cell, mark) for cell in cells], (n, axes))
    return coordinates


def _matrix(document: Document, n: int) -> Floats:
    asymmetric = document.choice("TYPE", ["TSP", "ATSP"], "TSP") == "ATSP"
    layouts = ["FULL_MATRIX"] if asymmetric else ["FULL_MATRIX", *_TRIANGLES]
    layout = document.choice("EDGE_WEIGHT_FORMAT", layouts)
    lines = document.section(_WEIGHTS)
    if layout == "FULL_MATRIX":
        weights, ends = _weights(lines, n * n, f"{layout} for {n} cities")
        matrix = weights.reshape(n, n)
        if not asymmetric and "TYPE" in document.keywords and (matrix != matrix.T).any():
            i, j = divmod(int(np.argmax(np.tril(matrix != matrix.T))), n)
            raise FormatError(
                lines[np.searchsorted(ends, i * n + j, side="right")].number,
                f"city {i + 1} to {j + 1} is {matrix[i, j]:g} but the way back is "
                f"{matrix[j, i]:g}. If that is meant, write TYPE: ATSP.",
            )
        return matrix

    lower, diagonal = _TRIANGLES[layout]
    count = n * (n + 1 if diagonal else n - 1) // 2
    weights, _ = _weights(lines, count, f"{layout} for {n} cities")
    mask = np.tri(n, k=0 if diagonal else -1, dtype=bool)
    mask = mask if lower else mask.T
    matrix = np.zeros((n, n))
    matrix[mask] = matrix.T[mask] = weights
    return matrix


def _weights(lines: list[Line], count: int, layout: str) -> tuple[Floats, list[int]]:
    """Exactly `count` numbers, however the lines break, and the running count after each line."""
    marked = (line for line in lines if "," in line.text or "." in line.text)
    cells = ((number, cell) for number, text in marked for cell in fields(text))
    mark = decimal_mark(cells, semicolons=";" in lines[0].text)
    rows, ends = [], [0]
    for number, text in lines:
        rows.append(np.array([parse_number(number, cell, mark) for cell in fields(text)]))
        ends.append(ends[-1] + len(rows[-1]))
        if ends[-1] > count:
            raise FormatError(number, f"there are more than the {count} weights of {layout}.")
    if ends[-1] < count:
        raise FormatError(
            lines[-1].number,
            f"{_WEIGHTS} ends after {ends[-1]} of the {count} weights of {layout}.",
        )
    return np.concatenate(rows), ends[1:]
