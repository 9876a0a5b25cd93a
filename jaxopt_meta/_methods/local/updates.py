"""The update of an inverse Hessian that BFGS and SQP share."""

from jax import Array

from ..arrays import dot, inner


def bfgs_update(inverse: Array, s: Array, y: Array) -> Array:
    curvature, image = inner(s, y), dot(inverse, y)
    half = ((1 + inner(y, image) / curvature) / 2 * s - image) / curvature
    return inverse + (half[:, None] * s + s[:, None] * half)
