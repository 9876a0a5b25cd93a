"""The keywords and sections that TSPLIB's problem and tour files share."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from jaxopt_meta._tours.numerals import is_number
from jaxopt_meta._tours.problem import MAX_CITIES
from jaxopt_meta._tours.text import FormatError, Line, quoted

_KEYWORD = re.compile(
    r"(NAME|TYPE|COMMENT|DIMENSION|EDGE_WEIGHT_TYPE|EDGE_WEIGHT_FORMAT)"
    r"(?:\s*[:=][\s;]*(.*)|[\s;]+(\S+))",
    re.IGNORECASE,
)
_SECTION = re.compile(r"(\w+_SECTION)\b[\s:;]*(.*)", re.IGNORECASE)
_SEPARATOR = re.compile(r",?[\s;]+")


@dataclass
class Document:
    """Keywords with their values, and sections with their lines; each keeps its line number."""

    keywords: dict[str, Line] = field(default_factory=dict)
    sections: dict[str, list[Line]] = field(default_factory=dict)
    starts: dict[str, int] = field(default_factory=dict)
    dimension: int | None = None
    last_line: int = 1

    def choice(self, keyword: str, allowed: Collection[str], default: str | None = None) -> str:
        """A keyword's first word: published files put remarks after it."""
        if keyword not in self.keywords:
            if default is None:
                raise self.missing(keyword, f" Add one of {', '.join(allowed)}.")
            return default
        number, text = self.keywords[keyword]
        word = text.upper().split()[0]
        if word not in allowed:
            raise FormatError(
                number, f"{keyword} {quoted(text)} is not supported; use {', '.join(allowed)}."
            )
        return word

    def missing(self, keyword: str, advice: str = "") -> FormatError:
        line = min(self.starts.values(), default=self.last_line)
        return FormatError(line, f"the header ends with no {keyword}.{advice}")

    def section(self, name: str) -> list[Line]:
        if name not in self.sections:
            raise FormatError(self.last_line, f"the file ends with no {name}.")
        if not self.sections[name]:
            raise FormatError(self.starts[name], f"{name} is empty.")
        return self.sections[name]


def fields(text: str) -> list[str]:
    return [part for part in _SEPARATOR.split(text) if part]


def read_document(lines: Iterable[Line], sections: Collection[str], types: list[str]) -> Document:
    """Sorts lines under their headings, up to EOF or the end, given the supported ones."""
    document = Document()
    current: list[Line] | None = None
    for number, raw in lines:
        document.last_line = number
        text = raw.strip(' \t\f,;"')
        if text.upper() == "EOF":
            break
        if text.startswith("#"):
            continue
        if match := _KEYWORD.fullmatch(text):
            _add_keyword(document, match[1].upper(), Line(number, match[2] or match[3] or ""))
        elif match := _SECTION.fullmatch(text):
            name = match[1].upper()
            document.choice("TYPE", types, types[0])
            if name not in sections:
                raise FormatError(number, f"{name} is not supported; use {', '.join(sections)}.")
            if name in document.sections:
                raise FormatError(number, f"{name} already began on line {document.starts[name]}.")
            current = document.sections[name] = [Line(number, match[2])] if match[2] else []
            document.starts[name] = number
        elif current is not None:
            current.append(Line(number, text))
        elif document.dimension and all(map(is_number, fields(text))):
            raise FormatError(number, f"numbers need a heading first: {', '.join(sections)}.")
        # Any other line above the data is a title, or a keyword with no bearing on distances.
    document.choice("TYPE", types, types[0])
    return document


def _add_keyword(document: Document, keyword: str, value: Line) -> None:
    if not value.text:
        return
    earlier = document.keywords.get(keyword, value)
    if keyword not in ("NAME", "COMMENT") and earlier.text.upper() != value.text.upper():
        raise FormatError(
            value.number, f"{keyword} was already {quoted(earlier.text)} on line {earlier.number}."
        )
    document.keywords[keyword] = value
    if keyword == "DIMENSION":
        if not value.text.isdecimal() or float(value.text) < 2:
            raise FormatError(
                value.number, f"DIMENSION must be a whole number from 2, not {quoted(value.text)}."
            )
        if float(value.text) > MAX_CITIES:
            raise FormatError(
                value.number,
                f"DIMENSION {quoted(value.text)} is past the limit of {MAX_CITIES} cities.",
            )
        document.dimension = int(value.text)


def city_indices(labels: list[Line], n: int, section: str) -> list[int]:
    """The 0-based cities for labels that name each of n once, counting from 1 or from 0."""
    seen: dict[int, int] = {}
    first = 0 if any(text == "0" for _, text in labels) and len(labels) == n else 1
    for number, text in labels:
        if len(seen) == n:
            raise FormatError(number, f"{section} has more than the {n} cities expected.")
        if not text.isdecimal() or not first <= float(text) < n + first:
            raise FormatError(
                number, f"expected a city from {first} to {n + first - 1}, found {quoted(text)}."
            )
        city = int(text)
        if city in seen:
            raise FormatError(number, f"city {city} already appeared on line {seen[city]}.")
        seen[city] = number
    if len(seen) < n:
        raise FormatError(labels[-1].number, f"{section} ends after {len(seen)} of {n} cities.")
    return [city - first for city in seen]
