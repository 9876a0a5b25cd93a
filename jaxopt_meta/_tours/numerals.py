"""Reads numbers with either decimal mark, judged over a whole table and never guessed."""

import re
from collections.abc import Iterable

from jaxopt_meta._tours.text import FormatError, quoted


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)"
    fraction = r"\.\d*" if mark == "." else r",\d+"  # A comma at the end is a separator.
    return re.compile(rf"[+-]?(?:{whole}(?:{fraction})?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_LARGEST = 1e150  # Squares of anything larger overflow.


def is_number(field: str) -> bool:
    return any(pattern.fullmatch(field) for pattern in _PATTERNS.values())


def decimal_mark(fields: Iterable[tuple[int, str]], semicolons: bool) -> str:
    """The mark that (line, field) pairs use; `semicolons` says whether those separate them."""
    proofs: dict[str, tuple[int, str]] = {}
    doubts: dict[str, tuple[int, str]] = {}
    for line, field in fields:
        if "," in field or "." in field:
            fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(field)]
            if len(fits) == 1:
                proofs.setdefault(fits[0], (line, field))
            elif fits:
                doubts.setdefault("," if "," in field else ".", (line, field))
    if len(proofs) == 2:
        (first, one), (line, other) = proofs.values()
        raise FormatError(
            line,
            f"{quoted(other)} and {quoted(one)} on line {first} use different decimal marks. "
            "Use one throughout.",
        )
    if proofs:
        return next(iter(proofs))
    # Only fields like 1,234 are left. Semicolons go with decimal commas, and the rest with points.
    mark, other = (",", ".") if semicolons else (".", ",")
    if other in doubts:
        line, field = doubts[other]
        raise FormatError(
            line,
            f"{quoted(field)} is ambiguous: write {field.replace(other, '')} if {other!r} "
            f"separates thousands, or {field.replace(other, mark)} if it marks decimals.",
        )
    return mark


def parse_number(line: int, field: str, mark: str) -> float:
    if not _PATTERNS[mark].fullmatch(field):
        raise FormatError(line, f"expected a number, found {quoted(field) if field else 'none'}.")
    if not field.isdecimal():
        field = re.sub("[, ']" if mark == "." else "[. ']", "", field).replace(",", ".")
    value = float(field)
    if abs(value) > _LARGEST:
        raise FormatError(line, f"{quoted(field)} is too large; the limit is {_LARGEST:g}.")
    return value
