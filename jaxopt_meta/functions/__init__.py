"""Test problems with known minima, in plain, shifted and rotated instances."""

from jaxopt_meta.functions._catalogue import names
from jaxopt_meta.functions._instances import Problem, get

__all__ = ["Problem", "get", "names"]
