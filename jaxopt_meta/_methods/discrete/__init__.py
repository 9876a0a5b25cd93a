"""Searches over permutations, bits and choices."""

from ..base import Strategy
from .annealing import Boltzmann, DiscreteAnnealing, DiscreteThresholdAccepting
from .ant_system import AntSystem
from .auto import DiscreteAuto
from .genetic import DiscreteGA
from .hill_climb import DiscreteHillClimb, Hopfield
from .iterated import DiscreteILS, DiscreteRestart, DiscreteVNS
from .tabu import ReactiveTabu, Tabu

METHODS: dict[str, type[Strategy]] = {
    "auto": DiscreteAuto,
    "hill-climb": DiscreteHillClimb,
    "random-restart": DiscreteRestart,
    "ils": DiscreteILS,
    "vns": DiscreteVNS,
    "simulated-annealing": DiscreteAnnealing,
    "threshold-accepting": DiscreteThresholdAccepting,
    "ga": DiscreteGA,
    "tabu": Tabu,
    "reactive-tabu": ReactiveTabu,
    "ant-system": AntSystem,
    "hopfield": Hopfield,
    "boltzmann": Boltzmann,
}

__all__ = [
    "AntSystem",
    "Boltzmann",
    "DiscreteAnnealing",
    "DiscreteGA",
    "DiscreteHillClimb",
    "DiscreteThresholdAccepting",
    "ReactiveTabu",
    "Tabu",
]
