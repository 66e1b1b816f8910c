import numpy as np
import pytest

from support.quality import results, rod, simulated, worker_for
from support.rigs import rig_with
from tomod.physics.grid import Grid
from tomod.realtime_recon.measures.merit import figures_of_merit
from tomod.streams.errors import InputError

SQUARE = Grid.box((-1, -1), (1, 1), (200, 200))
GRID = SQUARE.where(np.hypot(*SQUARE.centres.T) < 1)
RIG = rig_with("kit4", model={"pixels": 32, "elements": 2500})


def test_the_figures_of_a_gaussian_follow_from_its_formula():
    image = -np.exp(-np.sum((GRID.centres - [0.3, 0]) ** 2, axis=1) / (2 * 0.1**2))
    found = figures_of_merit(image, GRID, np.array([0.4, 0.0]))
    assert found["amplitude"] == pytest.approx(-2 * np.pi * 0.1**2, rel=1e-3)
    assert found["position_error"] == pytest.approx(0.1, abs=2e-3)
    assert found["resolution"] == pytest.approx(0.1 * np.sqrt(2 * np.log(4)), rel=0.01)
    assert found["shape_deformation"] < 0.01
    assert found["ringing"] == 0


def test_a_square_is_deformed_and_an_opposite_patch_rings():
    x, y = GRID.centres.T
    image = 1.0 * (np.maximum(abs(x), abs(y)) < 0.2) - 0.2 * (np.hypot(x - 0.6, y) < 0.1)
    found = figures_of_merit(image, GRID, np.zeros(2))
    outside = 4 / np.pi * (np.arccos(np.sqrt(np.pi) / 2) - np.sqrt(np.pi * (4 - np.pi)) / 4)
    assert found["shape_deformation"] == pytest.approx(outside, abs=0.01)
    assert found["ringing"] == pytest.approx(0.2 * np.pi * 0.01 / (0.16 * (1 - outside)), rel=0.05)


def test_an_empty_image_has_no_figures():
    assert set(figures_of_merit(np.zeros(len(GRID.centres)), GRID, np.zeros(2)).values()) == {None}


@pytest.mark.parametrize("x", [0.0, 0.05, 0.1])
def test_greit_finds_a_small_target_and_most_of_its_amplitude(x):
    measures = [{"kind": "merit", "position": [x, 0.0]}]
    worker = worker_for(RIG, simulated(RIG), method="greit", measures=measures)
    found = results(worker, simulated(RIG, rod(x, 0, 0.014, 1.2 * 0.019)))["measure"].fields[
        "values"
    ]
    # A disc of contrast k acts as a change of 2 (k − 1) / (k + 1) over its area.
    assert found["amplitude"] == pytest.approx(0.4 / 2.2 * np.pi * 0.014**2, rel=0.2)
    assert abs(found["position_error"]) < 0.05 * 0.14
    assert found["resolution"] < 0.45
    assert found["shape_deformation"] < 0.2


def test_a_higher_noise_figure_buys_resolution():
    empty, target = simulated(RIG), simulated(RIG, rod(0, 0, 0.014, 0.0))
    measures = [{"kind": "merit", "position": [0, 0]}]
    calm, sharp = (
        results(worker_for(RIG, empty, method="greit", noise_figure=f, measures=measures), target)
        for f in (0.5, 2.0)
    )
    assert sharp["image"].fields["weight"] < calm["image"].fields["weight"]
    widths = [r["measure"].fields["values"]["resolution"] for r in (sharp, calm)]
    assert widths[0] < 0.95 * widths[1]


def test_a_target_needs_as_many_coordinates_as_the_image():
    with pytest.raises(InputError, match="needs 2 coordinates"):
        worker_for(RIG, simulated(RIG), measures=[{"kind": "merit", "position": [0, 0, 0]}])
