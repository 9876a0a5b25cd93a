"""Variable neighbourhood search, and the other methods that wrap a local search."""

from ..base import Strategy
from .basic import VNS
from .decomposition import DecompositionVNS
from .gaussian import GaussianShake
from .neighbourhood_descent import VND
from .parallel import ParallelVNS
from .schedules import StepSchedule
from .shakes import NormShake
from .variants import ILS, GaussianVNS, GeneralVNS, GlobVNS, RandomRestart, ReducedVNS, SkewedVNS

METHODS: dict[str, type[Strategy]] = {
    "vns": VNS,
    "vnd": VND,
    "reduced-vns": ReducedVNS,
    "general-vns": GeneralVNS,
    "decomposition-vns": DecompositionVNS,
    "skewed-vns": SkewedVNS,
    "glob-vns": GlobVNS,
    "gaussian-vns": GaussianVNS,
    "parallel-vns": ParallelVNS,
    "random-restart": RandomRestart,
    "ils": ILS,
}

__all__ = [
    "ILS",
    "VND",
    "VNS",
    "DecompositionVNS",
    "GaussianShake",
    "GaussianVNS",
    "GeneralVNS",
    "GlobVNS",
    "NormShake",
    "ParallelVNS",
    "RandomRestart",
    "ReducedVNS",
    "SkewedVNS",
    "StepSchedule",
]
