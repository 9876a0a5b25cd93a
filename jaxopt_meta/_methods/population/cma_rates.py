"""The weights and learning rates of CMA-ES, which follow from the sizes alone."""

import math
from typing import Any, NamedTuple

import numpy as np


class Rates(NamedTuple):
    """After Akimoto and Hansen (2020), whose formulas serve a full and a diagonal matrix. The
    rank-μ rate is 1.3 times theirs, and the shape's path is no longer than Hansen's usual one."""

    middle: Any  # the weight of rank r is a multiple of middle − log(r + 1)
    positive: Any  # that multiple for the better half, whose weights sum to 1
    negative: Any  # and for the worse half
    mass: Any  # the effective number of parents
    step_path: Any
    damping: Any
    shape_path: Any
    rank_one: Any
    rank_many: Any
    decay: Any  # what the two updates add to a variance on average, without selection


def rates_for(dim: int, size: int, diagonal: bool) -> Rates:
    middle = math.log((size + 1) / 2)
    raw = middle - np.log(np.arange(1, size + 1))
    better, worse = raw[raw > 0], -raw[raw < 0]
    mass, worse_mass = (half.sum() ** 2 / (half**2).sum() for half in (better, worse))
    step_path = (mass + 2) / (dim + mass + 5)
    damping = 1 + step_path + 2 * max(0, math.sqrt((mass - 1) / (dim + 1)) - 1)
    entries = 1 if diagonal else (dim + 1) / 2  # to be learnt, for each variable
    rank_one = 1 / (2 * (entries + 1) * (dim + 1) ** 0.75 + mass / 2)
    rank_many = min(1.3 * (mass + 1 / mass - 2 + size / (2 * size + 10)) * rank_one, 1 - rank_one)
    active = min(1 + rank_one / rank_many, 1 + 2 * worse_mass / (mass + 2))
    if not diagonal:  # keeps the factor of the covariance regular
        active = min(active, (2 - rank_one - rank_many) / (1.5 * dim * rank_many))
    return Rates(
        middle=middle,
        positive=1 / better.sum(),
        negative=active / worse.sum(),
        mass=mass,
        step_path=step_path,
        damping=damping,
        shape_path=max(
            math.sqrt(mass * rank_one) / 2, (4 + mass / dim) / (dim + 4 + 2 * mass / dim)
        ),
        rank_one=rank_one,
        rank_many=rank_many,
        decay=rank_one + rank_many * (1 - active),
    )
