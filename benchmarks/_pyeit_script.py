"""What `tomod image` does for a Sciospec folder, as a pyEIT user would write it."""

import sys
from pathlib import Path

import numpy as np
from pyeit import mesh
from pyeit.eit import jac, protocol

folder, size, out = Path(sys.argv[1]), float(sys.argv[2]), sys.argv[3]
pattern = protocol.create(16, dist_exc=1, step_meas=1, parser_meas="std")
frames = []
for path in sorted(folder.glob("*.eit")):
    lines = path.read_text().splitlines()
    volts = np.array([line.split() for line in lines[19::2]], dtype=float)[:, 0:32:2]
    by_drive = zip(volts, pattern.meas_mat, strict=True)
    frames.append(np.concatenate([v[pairs[:, 0]] - v[pairs[:, 1]] for v, pairs in by_drive]))
solver = jac.JAC(mesh.create(16, h0=size), pattern)
solver.setup(p=0.5, lamb=0.01, method="kotre", perm=1, jac_normalized=True)
reference = np.mean(frames[:20], axis=0)
np.savez(out, image=[solver.solve(frame, reference, normalize=True) for frame in frames])
