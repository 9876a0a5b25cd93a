"""Searches that follow one point and may go uphill."""

from ..base import Strategy
from .annealing import SimulatedAnnealing, ThresholdAccepting
from .box_tabu import BoxTabu

METHODS: dict[str, type[Strategy]] = {
    "simulated-annealing": SimulatedAnnealing,
    "threshold-accepting": ThresholdAccepting,
    "box-tabu": BoxTabu,
}

__all__ = ["BoxTabu", "SimulatedAnnealing", "ThresholdAccepting"]
