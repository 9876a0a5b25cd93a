"""Gives 60 exams a period each, so that no student sits two at once and the rooms suffice."""

import itertools

import jax.numpy as jnp
import numpy as np

import jaxopt_meta as jm

EXAMS, PERIODS, ROOMS = 60, 10, 7

# The conflict graph: an edge joins two exams that some student takes.
random = np.random.default_rng(0)
enrolments = [random.choice(EXAMS, 4, replace=False) for _ in range(110)]
pairs = {pair for taken in enrolments for pair in itertools.combinations(sorted(taken), 2)}
conflicts = np.array(sorted(pairs))


def faults(period, conflicts):
    clashes = jnp.sum(period[conflicts[:, 0]] == period[conflicts[:, 1]])
    load = jnp.sum(period[:, None] == jnp.arange(PERIODS), axis=0)
    return clashes + jnp.sum(jnp.maximum(load - ROOMS, 0))


result = jm.minimize(faults, jm.Choices([PERIODS] * EXAMS), args=(conflicts,), runs=4, target=0)
print(f"{len(conflicts)} conflicts, {result.fun:.0f} faults, {result.nfev:,} timetables tried")
for period in range(PERIODS):
    print(f"period {period + 1:2}: exams", *np.flatnonzero(result.x == period) + 1)
