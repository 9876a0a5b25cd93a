"""Global searches that move a single point."""

from ..base import Strategy

METHODS: dict[str, type[Strategy]] = {}

__all__: list[str] = []
