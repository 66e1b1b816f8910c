"""Metal objects for the polarizability tests."""

import numpy as np
from scipy.spatial.transform import Rotation

TURN = Rotation.from_rotvec([0.5, -0.9, 0.4]).as_matrix()
TONES = np.array(
    [330, 450, 570, 750, 990, 1350, 1770, 2370, 3090, 4110, 5430, 7230, 9570, 12630, 16710]
    + [22170, 29310, 38790, 51390, 68010, 90030],
    dtype=float,
)
# The finite-element spectra, and their names in the built-in library.
PUBLISHED = {
    "block": "block",
    "coin_1p": "1p coin",
    "coin_10p": "10p coin",
    "coin_20p": "20p coin",
    "coin_2pound": "two-pound coin",
    "sphere": "weakly magnetic sphere",
}


def difference(found, expected):
    """Return the largest relative difference between two spectra."""
    norms = (np.linalg.norm(v, axis=(1, 2)) for v in (found - expected, expected))
    return np.divide(*norms).max()


def stl_text(corners):
    vertices = ("".join(f"   vertex {x:.7e} {y:.7e} {z:.7e}\n" for x, y, z in t) for t in corners)
    facets = (f" facet normal 0 0 0\n  outer loop\n{v}  endloop\n endfacet\n" for v in vertices)
    return f"solid part\n{''.join(facets)}endsolid part\n"


def stl_bytes(corners):
    facets = np.zeros(len(corners), [("n", "<f4", 3), ("v", "<f4", (3, 3)), ("a", "<u2")])
    facets["v"] = corners
    return b"solid".ljust(80) + len(corners).to_bytes(4, "little") + facets.tobytes()
