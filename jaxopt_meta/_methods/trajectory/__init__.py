"""Searches that follow one point and may go uphill."""

from ..base import Strategy
from .annealing import SimulatedAnnealing, ThresholdAccepting

METHODS: dict[str, type[Strategy]] = {
    "simulated-annealing": SimulatedAnnealing,
    "threshold-accepting": ThresholdAccepting,
}

__all__ = ["SimulatedAnnealing", "ThresholdAccepting"]
