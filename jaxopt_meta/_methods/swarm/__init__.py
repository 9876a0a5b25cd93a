"""Searches by particles and colonies."""

from ..base import Strategy

METHODS: dict[str, type[Strategy]] = {}

__all__: list[str] = []
