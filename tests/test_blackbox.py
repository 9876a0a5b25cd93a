"""Objectives outside JAX, and ask/tell."""

import multiprocessing
import threading

import numpy as np
import pytest
from common import BOX, CENTRE, assert_same_runs, bowl
from scipy.optimize import rosen, rosen_der

import jaxopt_meta as jm

POPULATION = jm.DE(population_size=32)


def test_gets_numpy_arrays_that_it_may_change():
    def vandal(x, centre):
        assert type(x) is np.ndarray
        x -= centre
        return x @ x

    result = jm.minimize(jm.blackbox(vandal), BOX, "bfgs", args=(CENTRE,))
    np.testing.assert_allclose(result.x, CENTRE, atol=1e-7)


def test_jac_is_counted_and_spared_at_rejected_points():
    values, gradients = [], []
    box = jm.blackbox(
        lambda x: values.append(0) or rosen(x), jac=lambda x: gradients.append(0) or rosen_der(x)
    )
    result = jm.minimize(box, BOX, "bfgs", runs=3)
    assert result.nfev == len(values) > len(gradients) == result.njev > 0
    np.testing.assert_allclose(result.runs.x, 1, atol=1e-7)


def test_vectorized_threaded_and_pooled_calls_agree():
    def call(box):
        return jm.minimize(box, BOX, POPULATION, runs=2, max_evals=100)

    plain, shapes, threads = call(jm.blackbox(rosen)), [], set()
    assert plain.runs.nfev.tolist() == [100, 100]
    assert_same_runs(
        call(jm.blackbox(lambda x: shapes.append(x.shape) or rosen(x.T), vectorized=True)), plain
    )
    assert shapes == [(64, 3)] * 3 + [(8, 3)]
    pair = threading.Barrier(2, timeout=60)  # lets a call through only beside another

    def together(x):
        threads.add(pair.wait())
        return rosen(x)

    assert_same_runs(call(jm.blackbox(together, workers=2)), plain)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        assert_same_runs(call(jm.blackbox(rosen, workers=pool)), plain)


def test_a_wrong_answer_names_the_cause():
    with pytest.raises(ValueError, match="one number"):
        jm.minimize(jm.blackbox(lambda x: x), BOX, "bfgs")
    with pytest.raises(ValueError, match="one value a row"):
        jm.minimize(jm.blackbox(np.sum, vectorized=True), BOX, "bfgs")


def test_ask_and_tell_retrace_minimize():
    method = jm.Chain(POPULATION, "bfgs")
    optimizer = jm.Optimizer(BOX, method, seed=4, max_evals=900)
    while not optimizer.done:
        points = optimizer.ask()
        np.testing.assert_array_equal(optimizer.ask(), points)
        optimizer.tell([rosen(x) for x in points])
    assert_same_runs(
        optimizer.result(), jm.minimize(jm.blackbox(rosen), BOX, method, seed=4, max_evals=900)
    )


def test_ask_and_tell_out_of_turn():
    optimizer = jm.Optimizer(BOX, POPULATION, max_evals=32)
    with pytest.raises(RuntimeError, match="needs an ask"):
        optimizer.tell([1.0])
    points = optimizer.ask()
    with pytest.raises(ValueError, match="32 points, but tell got 2"):
        optimizer.tell([1.0, 2.0])
    optimizer.tell([np.nan, *map(bowl, points[1:])])
    assert optimizer.result().fun == min(map(bowl, points[1:]))
    with pytest.raises(RuntimeError, match="is spent"):
        optimizer.ask()


def test_asking_goes_on_after_convergence():
    optimizer, ends = jm.Optimizer(BOX, "bfgs"), 0
    for _ in range(100):
        optimizer.tell([bowl(x) for x in optimizer.ask()])
        ends += optimizer.done
    assert ends > 1
    assert optimizer.result().fun < 1e-15
