"""Tikhonov's decomposition, against a plain singular value decomposition."""

import numpy as np
import pytest

from support.data_files import ring
from support.quality import simulated, worker_for
from tomod.realtime_recon.linear import modes
from tomod.realtime_recon.linear.problem import Problem

RIG = ring(pixels=24)


@pytest.mark.parametrize("rank", [30, 90])  # the second reaches past single precision
def test_a_large_problem_loses_no_accuracy(monkeypatch, rank):
    inverse = worker_for(RIG, simulated(RIG)).imager.inverse
    # Only now, or the worker would leave what it made with these in the cache for other tests.
    monkeypatch.setattr(modes, "_LARGE", 0)
    monkeypatch.setattr(modes, "_FEW", 1)
    problem = Problem(inverse.geometry, inverse.calibration, inverse.calibration.usable, False)
    found, matrix = modes.decomposed(problem, "identity", 0.04, rank), problem.matrix()
    singular = np.linalg.svd(matrix, compute_uv=False)
    np.testing.assert_allclose(found["singular"], singular[:rank], rtol=1e-3)
    expected = found["left"].T @ matrix / singular[0] ** 2
    np.testing.assert_allclose(found["modes"], expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("prior", ["smooth", "gradient", "sensitivity"])
def test_a_large_problem_with_missing_readings_gives_the_image_of_a_small_one(monkeypatch, prior):
    inverse = worker_for(RIG, simulated(RIG)).imager.inverse
    rows = inverse.geometry.sensitivity.row
    problem = Problem(inverse.geometry, inverse.calibration, rows > 10, False)
    data = problem.matrix()[:, 200]

    def image():
        found = modes.decomposed(problem, prior, 0.04, 30)
        filtered = data @ found["left"] / ((found["singular"] / found["singular"][0]) ** 2 + 0.04)
        return filtered @ found["modes"]

    expected = image()
    monkeypatch.setattr(modes, "_LARGE", 0)
    monkeypatch.setattr(modes, "_FEW", 1)
    monkeypatch.setattr(problem, "matrix", None)  # so that it cannot fall back on the plain way
    np.testing.assert_allclose(image(), expected, atol=1e-3 * abs(expected).max())
