"""Colour scales, as evenly spaced stops."""

import numpy as np
from numpy.typing import NDArray

SCALES = {
    # Zero is dark, so that an empty tank is quiet; resistive is blue and conductive amber.
    "diverging": ((190, 235, 255), (40, 120, 215), (22, 26, 36), (215, 95, 35), (255, 235, 160)),
    "blackbody": ((0, 0, 0), (255, 0, 0), (255, 255, 0), (255, 255, 255)),
}


def paint(values: NDArray[np.floating], peak: float, scale: str = "diverging") -> NDArray[np.uint8]:
    """Return (…, 3) colours for −peak to peak, or 0 to peak on a one-sided scale; NaN is 0."""
    stops = np.array(SCALES[scale])
    levels = np.linspace(-1 if scale == "diverging" else 0, 1, len(stops))
    position = np.nan_to_num(values) / (peak or 1.0)
    return np.stack([np.interp(position, levels, c) for c in stops.T], axis=-1).astype(np.uint8)
