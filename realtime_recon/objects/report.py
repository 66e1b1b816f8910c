"""An identification as words, as plain data and as panels."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...physics.coils import Array
from ...physics.polarizability.matching import Identification, Match
from ...physics.polarizability.pole_fit import doubts, principal_axes
from ...physics.polarizability.result import Polarizability, Spectrum
from ...physics.polarizability.sensing import Measured, Undetermined
from ..panels import Panel, plot, rounded, series, table, verdict

_RANKED = 5
_OF_THE_BEST = ("size", "scale", "rotation", "turn_deg", "axis")
_LEVELS = {"identified": "good", "ambiguous": "warn", "unknown": "bad", "nothing": "info"}


def _triple(values: Array, digits: int) -> str:
    return "(" + ", ".join(f"{round(value, digits) + 0:.{digits}f}" for value in values) + ")"


def sentence(found: Identification, measured: Measured) -> str:
    if found.verdict == "nothing":
        return "nothing: no signal stands above the noise"
    best = found.ranking[0]
    if found.verdict == "unknown":
        text = f"unknown: the nearest, {best.entry.name}, differs by {best.residual:.1%}"
    elif found.verdict == "ambiguous":
        text = "ambiguous: " + " or ".join(match.entry.name for match in found.candidates)
    else:
        size = f"{1e3 * best.scale * best.entry.size:.1f} mm long, " if best.entry.size else ""
        text = f"{best.entry.name}: {size}{best.scale:.2f} times the library's size"
        if best.axis is not None:
            text += f", its z axis along {_triple(best.axis, 2)}"
    if measured.position is not None:
        text += f"; at {_triple(1e3 * measured.position, 1)} mm on the carrier"
    return text


def _plain(match: Match) -> dict[str, Any]:
    return {
        "name": match.entry.name,
        "fits": match.fits,
        "misfit": match.misfit,
        "residual": match.residual,
        "scale": match.scale,
        "size": match.entry.size and match.scale * match.entry.size,
        "conductivity_ratio": match.conductivity_ratio,
        "rotation": match.rotation.tolist(),
        "turn_deg": np.degrees(Rotation.from_matrix(match.rotation).as_rotvec()).tolist(),
        "axis": None if match.axis is None else match.axis.tolist(),
    }


def document(found: Identification, measured: Measured, poles: Polarizability) -> dict[str, Any]:
    named = found.verdict == "identified"
    best = _plain(found.ranking[0]) if named else {}
    return {
        "verdict": found.verdict,
        "object": best["name"] if named else found.verdict,
        "text": sentence(found, measured),
        **{key: best.get(key) for key in _OF_THE_BEST},
        "position": None if measured.position is None else measured.position.tolist(),
        "candidates": [match.entry.name for match in found.candidates],
        "ranking": [_plain(match) for match in found.ranking[:_RANKED]],
        "poles_hz": poles.poles_hz.tolist(),
        "tensors": poles.tensors.tolist(),
        "doubts": doubts(poles, measured.hz),
    }


def undetermined(problem: Undetermined) -> dict[str, Any]:
    words = {"verdict": "undetermined", "object": "undetermined", "text": str(problem)}
    lists = {key: [] for key in ("candidates", "ranking", "poles_hz", "tensors", "doubts")}
    return words | dict.fromkeys((*_OF_THE_BEST, "position")) | lists


def spectrum_plots(hz: Array, curves: list[tuple[str, Spectrum, str]]) -> list[Panel]:
    """Plot named scalar spectra, each with a style, against frequency and in the complex plane."""
    curves = [(name, 1e6 * values, style) for name, values, style in curves]
    parts = [
        series(f"{name}, {part}", hz, getattr(values, part), style)
        for part in ("real", "imag")
        for name, values, style in curves
    ]
    arcs = [series(name, values.real, values.imag, style) for name, values, style in curves]
    return [
        plot("Spectrum", "frequency (Hz)", "polarizability (cm³)", parts, x_log=True),
        plot("Argand plot", "real part (cm³)", "imaginary part (cm³)", arcs, equal_axes=True),
    ]


def panels(
    found: Identification, measured: Measured, poles: Polarizability, title: str
) -> list[Panel]:
    axes = principal_axes(measured.tensors)
    along = np.einsum("ia,fij,ja->af", axes, measured.tensors, axes)
    order = np.argsort(-np.linalg.norm(along, axis=1))
    curves = [(f"axis {n}", along[k], "points") for n, k in enumerate(order, start=1)]
    if found.ranking:
        fitted = np.einsum("ia,fij,ja->af", axes, found.ranking[0].tensors, axes)
        curves += [(f"library {n}", fitted[k], "line") for n, k in enumerate(order, start=1)]
    ranking = [
        [m.entry.name, "yes" if m.fits else "no", rounded(100 * m.residual), rounded(m.scale)]
        for m in found.ranking[:_RANKED]
    ]
    strengths = np.trace(poles.tensors, axis1=1, axis2=2)
    listed = list(zip(poles.poles_hz, strengths, doubts(poles, measured.hz), strict=True))
    strongest = [listed[k] for k in sorted(np.argsort(-strengths)[:_RANKED])]
    return [
        verdict(title, sentence(found, measured), _LEVELS[found.verdict]),
        *spectrum_plots(measured.hz, curves),
        table("Ranking", ["object", "fits", "difference (%)", "size ratio"], ranking),
        table(
            "Strongest poles",
            ["frequency (Hz)", "trace (cm³)", "doubts"],
            [[rounded(hz), rounded(1e6 * size), doubt] for hz, size, doubt in strongest],
        ),
    ]
