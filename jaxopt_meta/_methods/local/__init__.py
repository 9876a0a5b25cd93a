"""Local searches. Each works alone and inside VNS, restarts and iterated local search."""

from ..base import Strategy
from .bfgs import BFGS
from .brent import Brent
from .conjugate_gradient import CG
from .dfp import DFP
from .hill_climb import HillClimb
from .hooke_jeeves import HookeJeeves
from .lbfgs import LBFGS
from .line_search import Wolfe
from .matyas import Matyas
from .nelder_mead import NelderMead
from .pattern_search import PatternSearch
from .restarted_nelder_mead import RestartedNelderMead
from .rosenbrock import Rosenbrock
from .solis_wets import SolisWets
from .steepest_descent import SteepestDescent

METHODS: dict[str, type[Strategy]] = {
    "bfgs": BFGS,
    "lbfgs": LBFGS,
    "dfp": DFP,
    "cg": CG,
    "steepest-descent": SteepestDescent,
    "nelder-mead": NelderMead,
    "restarted-nelder-mead": RestartedNelderMead,
    "pattern-search": PatternSearch,
    "hooke-jeeves": HookeJeeves,
    "rosenbrock": Rosenbrock,
    "hill-climb": HillClimb,
    "matyas": Matyas,
    "solis-wets": SolisWets,
}

__all__ = [
    "BFGS",
    "CG",
    "DFP",
    "LBFGS",
    "Brent",
    "HillClimb",
    "HookeJeeves",
    "Matyas",
    "NelderMead",
    "PatternSearch",
    "RestartedNelderMead",
    "Rosenbrock",
    "SolisWets",
    "SteepestDescent",
    "Wolfe",
]
