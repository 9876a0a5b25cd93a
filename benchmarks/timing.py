"""Timing of calls."""

import timeit
from collections.abc import Callable
from typing import Any


def seconds(call: Callable[[], Any]) -> float:
    return timeit.timeit(call, number=1)


def least_seconds(call: Callable[[], Any], repeats: int = 3) -> float:
    return min(timeit.repeat(call, number=1, repeat=repeats))


def warm_seconds(call: Callable[[], Any], repeats: int = 3) -> float:
    """The least time of a few calls, after one that is not timed."""
    call()
    return least_seconds(call, repeats)
