"""Images as NumPy's .npz, written as they come."""

import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from ...streams.run import Image


def write(path: Path, images: Iterable[Image], count: int) -> None:
    details: dict[str, list[float]] = {"frame": [], "elapsed": [], "weight": []}
    image = None
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("image.npy", "w", force_zip64=True) as member:
            for image in images:
                if not details["frame"]:
                    shape = (count, *image.values.shape)
                    header = {"descr": "<f4", "fortran_order": False, "shape": shape}
                    npy.write_array_header_1_0(member, header)
                member.write(image.values.astype("<f4").tobytes())
                details["frame"].append(image.frame)
                details["elapsed"].append(image.elapsed)
                details["weight"].append(np.nan if image.weight is None else image.weight)
        same = {k: getattr(image, k) for k in ("x", "y", "z", "unit", "method", "simulated")}
        for name, value in (same | details).items():
            if value is not None:
                with archive.open(f"{name}.npy", "w") as member:
                    npy.write_array(member, np.asarray(value), allow_pickle=False)


PLUGIN = write
