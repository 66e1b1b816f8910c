"""Images made from waves, against Tikhonov's formula with the whole covariance written out."""

import dataclasses

import numpy as np
import pytest

from support.data_files import ring
from support.quality import rod, simulated, worker_for
from tomod.physics.grid import Grid
from tomod.realtime_recon.linear.priors import cell_sensitivity, envelope_of
from tomod.realtime_recon.linear.waves import WaveProblem
from tomod.realtime_recon.solution import DrawnSolution
from tomod.streams.run import Frame

RIG = ring(pixels=56)
RADIUS = RIG.model.radius


def covariance(matrix, grid, smoothing):
    length = smoothing * max(map(np.ptp, grid.axes))
    apart = np.sum((grid.centres[:, None] - grid.centres) ** 2, axis=2)
    envelope = envelope_of(cell_sensitivity(matrix), grid, smoothing)
    return np.exp(-apart / (2 * length**2)) * np.outer(envelope, envelope)


@pytest.fixture(scope="module")
def readings():
    filled = simulated(RIG, rod(0.6 * RADIUS, 0.2 * RADIUS, 0.15 * RADIUS, 0.0))
    return simulated(RIG), filled * np.random.default_rng(0).normal(1, 1e-3, len(filled))


# Under smaller weights the singular values that every solver drops begin to show.
@pytest.mark.parametrize("weight", [5e-3, 0.05])
def test_the_image_is_tikhonovs(readings, weight):
    inverse = worker_for(RIG, readings[0], weight=weight).imager.inverse
    problem, _ = inverse._for_whole_frames
    matrix, (data,) = problem.matrix(), problem.data(inverse.calibration.changes(readings[1][None]))
    shaped = matrix @ covariance(matrix, problem.grid, 0.04)
    gram = shaped @ matrix.T
    damping = weight**2 * np.linalg.norm(gram, 2) * np.eye(len(gram))
    expected = np.linalg.solve(gram + damping, data) @ shaped
    (solution,) = inverse.solve(readings[1][None])
    assert isinstance(solution, DrawnSolution)
    np.testing.assert_allclose(solution.values[0], expected, atol=1e-4 * abs(expected).max())


@pytest.mark.parametrize("loss", [1e-4, 3e-3])
def test_an_oblong_grid_with_a_hole_and_rough_sensitivities(loss):
    box = Grid.box((0, 0), (3, 1), (45, 20))
    grid = box.where(np.hypot(*(box.centres - [1, 0.4]).T) > 0.3)
    matrix = np.random.default_rng(0).normal(size=(12, len(grid.flat_index)))
    expected, smaller = matrix @ covariance(matrix, grid, 0.06), WaveProblem(matrix, grid, 0.06)
    gram = expected @ matrix.T
    np.testing.assert_allclose(smaller.matrix @ smaller.matrix.T, gram, atol=1e-7 * gram.max())
    waves = smaller.waves(smaller.matrix).trimmed(loss)
    assert waves.amplitudes.shape[1] < len(grid.flat_index) / 2
    errors = np.linalg.norm(waves.modes(grid) - expected, axis=1)
    assert all(errors < 2 * loss * np.linalg.norm(expected, axis=1))


@pytest.mark.parametrize("node", [{}, {"weight": 0.02}, {"measures": ["phase-fraction"]}])
def test_a_lone_frame_gives_what_it_gives_in_a_batch(readings, node):
    frame = Frame(readings[1], 0.0)
    alone, among = (
        next(m for m in worker_for(RIG, readings[0], **node).process(frames) if m.topic == "image")
        for frames in ([frame], [frame, frame])
    )
    expected = among.arrays["image"]
    np.testing.assert_allclose(
        alone.arrays["image"], expected, atol=1e-5 * np.nanmax(abs(expected))
    )
    assert alone.fields["weight"] == pytest.approx(among.fields["weight"], rel=1e-4)


def test_a_method_that_changes_tikhonovs_values_has_them_shown(readings):
    inverse = worker_for(RIG, readings[0]).imager.inverse
    changed, assigned, kept = (inverse.solve(readings[1][None])[0] for _ in range(3))
    changed.values[:] = 2
    assigned.values = changed.values
    for solution in (changed, assigned, dataclasses.replace(kept, values=changed.values)):
        (image,) = solution.images(inverse.geometry)
        assert set(image[inverse.geometry.grid.inside]) == {2}
