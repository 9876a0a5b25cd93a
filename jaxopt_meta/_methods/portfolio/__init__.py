"""The default method, which shares the budget among others."""

from ..base import Strategy
from ..vns import VNS

METHODS: dict[str, type[Strategy]] = {"auto": VNS}
