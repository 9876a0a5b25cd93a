"""The pieces for writing a method, a local search or a shake of one's own."""

from ._methods.arrays import when
from ._methods.base import Ask, Context, LocalSearch, Method, Point, Start, Told
from ._methods.vns.iterated import Descended, Iterated
from ._methods.vns.shakes import Neighbourhood, Shake
from ._problem.random import Key

__all__ = [
    "Ask",
    "Context",
    "Descended",
    "Iterated",
    "Key",
    "LocalSearch",
    "Method",
    "Neighbourhood",
    "Point",
    "Shake",
    "Start",
    "Told",
    "when",
]
