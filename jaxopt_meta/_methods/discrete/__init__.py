"""Searches over permutations, bits and choices."""

from ..base import Strategy

METHODS: dict[str, type[Strategy]] = {}

__all__: list[str] = []
