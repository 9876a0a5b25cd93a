"""Variable neighbourhood search, and the other methods that wrap a local search."""

from ..base import Strategy
from .basic import VNS
from .shakes import NormShake

METHODS: dict[str, type[Strategy]] = {
    "vns": VNS,
}

__all__ = ["VNS", "NormShake"]
