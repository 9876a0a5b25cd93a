"""The default method, which shares the budget among others."""

from ..base import Strategy
from .auto import Auto

METHODS: dict[str, type[Strategy]] = {"auto": Auto}
