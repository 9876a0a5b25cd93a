"""Local searches. Each works alone and inside VNS, restarts and iterated local search."""

from ..base import Strategy
from .bfgs import BFGS
from .lbfgs import LBFGS
from .line_search import Wolfe
from .nelder_mead import NelderMead

METHODS: dict[str, type[Strategy]] = {
    "bfgs": BFGS,
    "lbfgs": LBFGS,
    "nelder-mead": NelderMead,
}

__all__ = ["BFGS", "LBFGS", "NelderMead", "Wolfe"]
