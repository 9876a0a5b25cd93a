"""Evolutionary searches, and others that evaluate a whole population in each step."""

from ..base import Strategy

METHODS: dict[str, type[Strategy]] = {}

__all__: list[str] = []
