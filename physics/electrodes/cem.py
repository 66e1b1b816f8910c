"""The complete electrode model on linear triangles or tetrahedra, with its adjoint Jacobian.

    ∇·(σ∇u) = 0,   u + z σ ∂u/∂n = U on an electrode,   ∫ σ ∂u/∂n = I over it.

On a plane mesh, σ is conductivity times depth (S) and z is contact impedance over depth (Ω·m).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from ..grid import Grid
from ..meshing.mesh import Mesh
from ..model import Sensitivity, Steps, check_matrix_size
from ..parallel import in_blocks
from .steps import ElectrodeSteps

Array = NDArray[np.float64]

_ROWS_AT_ONCE = 16
_PATTERNS_PER_ELECTRODE = 6


@dataclass(frozen=True, eq=False)
class Fields:
    """Potentials for one ampere into each electrode and out of the last; patterns superpose."""

    mesh: Mesh
    at_nodes: Array  # (nodes, electrodes)
    at_electrodes: Array  # (electrodes, electrodes), symmetric

    def readings(self, steps: Steps) -> Array:
        """Return every reading of the steps, in volts."""
        return ElectrodeSteps.required(steps).predict(self.at_electrodes)

    def jacobian(self, patterns: Array, pairs: NDArray, overlap: sparse.csr_array) -> NDArray:
        """Return ∂V/∂σ = −∫ ∇u_a · ∇u_b for pairs (a, b) of patterns: (pairs, cells).

        `overlap` (cells, elements) is the volume that each cell shares with each element. The
        result has its precision.
        """
        # Potentials under driven pairs bring too many patterns to hold the fields of them all.
        many = len(patterns) > _PATTERNS_PER_ELECTRODE * self.mesh.electrodes
        held = self.at_nodes if many else self.at_nodes @ patterns.T
        precision, mesh = overlap.dtype, self.mesh
        # Each pattern's lie together. Differences of potential need the double precision.
        gradients = np.empty((held.shape[1], mesh.dimension, len(mesh.elements)), precision)
        for some, block in mesh.gradients_of(held):
            gradients[..., some] = block.T
        matrix = np.empty((len(pairs), len(overlap.indptr) - 1), precision)

        def fill(rows: slice) -> None:
            block, fields = pairs[rows], gradients
            if many:
                needed, places = np.unique(block, return_inverse=True)
                block = places.reshape(-1, 2)
                fields = np.tensordot(patterns[needed].astype(precision), gradients, 1)
            products = np.empty((len(block), gradients.shape[2]), precision)
            for product, (a, b) in zip(products, block, strict=True):
                np.einsum("de,de->e", fields[a], fields[b], out=product)
            matrix[rows] = -(overlap @ products.T).T

        in_blocks(fill, len(pairs), _ROWS_AT_ONCE, matrix.size)
        return matrix


def element_stiffness(mesh: Mesh, conductivity: Array | float) -> Array:
    return (conductivity * mesh.volumes)[:, None, None] * (mesh.gradients.mT @ mesh.gradients)


def entry_places(cells: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the row and column of every entry of the cells' local matrices."""
    corners = cells.shape[1]
    return np.repeat(cells, corners, axis=1).ravel(), np.tile(cells, corners).ravel()


def _assembled(unknowns: NDArray[np.intp], local: Array) -> sparse.csc_array:
    return sparse.csc_array((local.ravel(), entry_places(unknowns)))


def stiffness(mesh: Mesh, conductivity: Array) -> sparse.csc_array:
    """Return the K for which uᵀ K v = ∫ σ ∇u·∇v, with u and v given at the nodes."""
    return _assembled(mesh.elements, element_stiffness(mesh, conductivity))


def solve_fields(mesh: Mesh, conductivity: Array | float, contact: Array | float) -> Fields:
    """Solve for conductivity per element and contact impedance per electrode, or one of each."""
    nodes, electrodes, corners = len(mesh.nodes), mesh.electrodes, mesh.facets.shape[1]
    # ∫ (u − U)² / z over a facet, with the electrode's potential as one more unknown.
    local = np.full((corners + 1, corners + 1), -1 / corners)
    local[:-1, :-1] = (1 + np.eye(corners)) / (corners * (corners + 1))
    local[-1, -1] = 1
    admittance = mesh.facet_areas / np.broadcast_to(contact, electrodes)[mesh.facet_electrode]
    unknowns = np.vstack([mesh.elements, np.c_[mesh.facets, nodes + mesh.facet_electrode]])
    values = np.vstack([element_stiffness(mesh, conductivity), admittance[:, None, None] * local])
    system = _assembled(unknowns, values)[:-1, :-1]  # the last electrode is ground
    # SuperLU's default pads small supernodes with zeros, which can double the time in 3-D.
    factors = splu(system, "MMD_AT_PLUS_A", 0.0, relax=1, options={"SymmetricMode": True})
    potentials = np.zeros((nodes + electrodes, electrodes), system.dtype)
    potentials[:-1, :-1] = factors.solve(np.eye(nodes + electrodes - 1, electrodes - 1, -nodes))
    return Fields(mesh, potentials[:nodes], potentials[nodes:])


def relative_sensitivity(
    fields: Fields, conductivity: float, grid: Grid, steps: ElectrodeSteps, use_driven: bool
) -> Sensitivity:
    """Linearise about a uniform conductivity, for images of Δσ/σ."""
    used = ~steps.touches_drive | use_driven
    if not used.any():
        raise ValueError("every reading touches a driven electrode; set model.use_driven = true")
    patterns, pairs, row, factor = steps.fold(used)
    check_matrix_size(len(pairs), len(grid.flat_index))
    overlap = sparse.csr_array(conductivity * fields.mesh.overlap(grid), dtype=np.float32)
    matrix = fields.jacobian(patterns, pairs, overlap)
    baseline = steps.predict(fields.at_electrodes)
    # Errors of geometry grow with a reading; noise sets a floor under the small ones.
    size = abs(baseline)
    if steps.potentials or steps.simultaneous:
        # These pass through zero round the wall, while their errors do not.
        drive = steps.reading[:, 0]
        counts = np.maximum(np.bincount(drive, used), 1)
        size = np.sqrt(np.bincount(drive, used * size**2) / counts)[drive]
    spread = np.hypot(size, np.median(size[used]))
    return Sensitivity(matrix, row, factor, baseline.astype(complex), spread)
