"""Evolutionary searches, and others that evaluate a whole population in each step."""

from ..base import Strategy
from .cma_es import CMAES
from .de import DE
from .ep import EP
from .es import ES
from .ga import GA
from .prasa import PRASA
from .pso import PSO

METHODS: dict[str, type[Strategy]] = {
    "cma-es": CMAES,
    "de": DE,
    "pso": PSO,
    "ga": GA,
    "es": ES,
    "ep": EP,
    "prasa": PRASA,
}

__all__ = ["CMAES", "DE", "EP", "ES", "GA", "PRASA", "PSO"]
