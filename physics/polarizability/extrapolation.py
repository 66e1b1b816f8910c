"""Richardson's extrapolation of a pole expansion.

The modes of two meshes cannot be paired, but their spectra can. The fine mesh's poles and
amplitudes are moved as little as gives the extrapolated spectrum, so the tensors stay semidefinite.
"""

from dataclasses import replace

import numpy as np

from .result import Polarizability, relaxation

_BAND = np.geomspace(0.03, 1e4, 45)  # in units of the first pole
_DAMPING = 0.02
_LARGEST_STEP = 0.25


def extrapolated(fine: Polarizability, coarse: Polarizability, dimensions: int) -> Polarizability:
    """Assume an error that falls with the square of the cell size."""
    result = replace(fine, meshes=(replace(fine, currents=()), replace(coarse, currents=())))
    ratio = (fine.unknowns / coarse.unknowns) ** (2 / dimensions)
    hz = fine.poles_hz[0] * _BAND
    if ratio < 1.5 or np.median(result.error(hz)) > _LARGEST_STEP:
        return result
    spectrum, (poles_hz, tensors) = fine.spectrum(hz), fine.terms()
    # Scaled so that a weak direction, such as across a coin, counts as much as a strong one.
    squares, axes = np.linalg.eigh((spectrum @ spectrum.conj()).real)
    scale = axes * (squares + 1e-5 * squares[:, -1:])[:, None] ** -0.25
    wanted = (scale.mT @ (spectrum - coarse.spectrum(hz)) @ scale).ravel() / (ratio - 1)
    unit = relaxation(hz, poles_hz)
    scaled = np.einsum("fai,kab,fbj->fijk", scale, tensors, scale, optimize=True)
    by_amplitude_and_pole = np.hstack([unit, -unit * (1 + unit)])[:, None, None]
    slopes = (by_amplitude_and_pole * np.tile(scaled, 2)).reshape(len(wanted), -1)
    normal = (slopes.conj().T @ slopes).real + _DAMPING**2 * np.eye(slopes.shape[1])
    step = np.linalg.solve(normal, (slopes.conj().T @ wanted).real)
    growth, shift = np.exp(np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)).reshape(2, -1)
    poles_hz, tensors, listed = poles_hz * shift, tensors * growth[:, None, None], len(fine.poles_hz)
    order = np.argsort(poles_hz[:listed])
    return replace(
        result,
        poles_hz=poles_hz[order],
        tensors=tensors[order],
        remainder_hz=poles_hz[listed:],
        remainder_tensors=tensors[listed:],
        currents=tuple(fine.currents[k] for k in order),
    )
