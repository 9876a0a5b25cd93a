"""Searches by particles and colonies."""

from ..base import Strategy
from .ants import AntColony
from .bees import BeeColony
from .molecular import MolecularDynamics
from .particles import Particles
from .plane_grid import PlaneGrid

METHODS: dict[str, type[Strategy]] = {
    "md": MolecularDynamics,
    "particles": Particles,
    "plane-grid": PlaneGrid,
    "aco": AntColony,
    "bco": BeeColony,
}

__all__ = ["AntColony", "BeeColony", "MolecularDynamics", "Particles", "PlaneGrid"]
