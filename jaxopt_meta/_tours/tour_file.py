"""Reads and writes TSPLIB's `.tour` files."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxopt_meta._problem.tour import checked_tour
from jaxopt_meta._tours.sections import city_indices, fields, read_document
from jaxopt_meta._tours.text import FilePath, FormatError, Line, open_lines, quoted

_SECTION = "TOUR_SECTION"


def read_tour(path: FilePath) -> NDArray[np.intp]:
    """The one tour in a `.tour` file, with cities numbered from 0."""
    with open_lines(path) as lines:
        document = read_document(lines, [_SECTION], ["TOUR"])
        labels: list[Line] = []
        closed = False
        for number, text in document.section(_SECTION):
            for cell in fields(text.replace(",", " ")):
                if cell == "-1":
                    closed = True
                elif closed:
                    raise FormatError(
                        number, f"{quoted(cell)} follows the closing -1; keep one tour a file."
                    )
                else:
                    labels.append(Line(number, cell))
        if not labels:
            raise FormatError(document.starts[_SECTION], f"{_SECTION} is empty.")
        if not closed and document.dimension is None:
            raise FormatError(
                labels[-1].number, "the tour may be cut short: add its DIMENSION or a closing -1."
            )
        # Some programs write the way home as one more stop.
        if len(labels) > 2 and labels[0].text == labels[-1].text:
            labels.pop()
        return np.array(city_indices(labels, document.dimension or len(labels), _SECTION), np.intp)


def write_tour(
    path: FilePath, tour: ArrayLike, *, name: str | None = None, length: float | None = None
) -> None:
    """Writes a tour of cities numbered from 0; the file numbers them from 1, as TSPLIB does."""
    text = tour_text(tour, name or Path(path).name, length)
    Path(path).write_text(text, encoding="utf-8", newline="\n")


def tour_text(tour: ArrayLike, name: str, length: float | None) -> str:
    cities = checked_tour(tour, np.size(tour))
    lines = [
        f"NAME : {' '.join(name.split())}",
        *([] if length is None else [f"COMMENT : Length {float(length):.15g}"]),
        "TYPE : TOUR",
        f"DIMENSION : {len(cities)}",
        _SECTION,
        *map(str, cities + 1),
        "-1",
        "EOF",
    ]
    return "\n".join(lines) + "\n"
