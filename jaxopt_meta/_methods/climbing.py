"""What hill climbing has in common between a box and a discrete space."""

from typing import Literal

import jax.numpy as jnp
from jax import Array

from .settings import Count, Settings


class Climbing(Settings):
    """Judges the best of some candidates against the current point."""

    candidates: Count = 1
    acceptance: Literal["better", "not-worse", "always"] = "better"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.acceptance == "always" and self.candidates == 1:
            raise ValueError(
                "hill climbing with acceptance='always' needs several candidates; with one it "
                "would walk at random"
            )

    def accepts(self, new: Array, old: Array) -> Array:
        if self.acceptance == "always":
            return new < jnp.inf
        return new < old if self.acceptance == "better" else new <= old
