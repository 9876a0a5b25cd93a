"""Evolutionary searches, and others that evaluate a whole population in each step."""

from ..base import Strategy
from .cma_es import CMAES
from .de import DE

METHODS: dict[str, type[Strategy]] = {
    "cma-es": CMAES,
    "de": DE,
}

__all__ = ["CMAES", "DE"]
