"""The complete electrode model, solved again and again on one mesh.

The nodes are ordered once so that the system is a narrow band, which LAPACK factorises. The
electrodes are eliminated last, so their impedances are known before any potential inside is.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dtbtrs  # pyright: ignore[reportAttributeAccessIssue]
from scipy.sparse.csgraph import dijkstra

from ..meshing.mesh import Mesh
from .cem import Fields, element_stiffness, entry_places

Array = NDArray[np.float64]
Indices = NDArray[np.intp]


def _narrow_order(mesh: Mesh) -> Indices:
    """Return each node's place in a sweep from one side, the side that gives the least band."""
    rows, columns = entry_places(mesh.elements)
    links = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)))
    options = []
    for axis, along in enumerate(mesh.nodes.T):
        across = np.delete(mesh.nodes, axis, axis=1).T
        for depth in (0.0, 0.02, 0.1):
            side = np.flatnonzero(along <= along.min() + depth * np.ptp(along))
            steps = dijkstra(links, indices=side, unweighted=True, min_only=True)
            options.append(np.argsort(np.lexsort((*across, steps))))
    return min(options, key=lambda rank: np.max(rank[links.indices] - rank[links.tocoo().row]))


class ForwardSolver:
    """Gives what `cem.solve_fields` does, for one mesh or for the same with its nodes moved."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self._rank = mesh, _narrow_order(mesh)
        self._band = 1 + int(np.ptp(self._rank[mesh.elements], axis=1).max())
        self._bulk_kept, bulk = self._places(mesh.elements)
        self._wall_kept, self._wall = self._places(mesh.facets)
        self._filled, self._bulk_entry = np.unique(bulk, return_inverse=True)
        self._assembled_for, self._assembly = mesh, self._assembly_of(mesh)

    def _places(self, cells: Indices) -> tuple[NDArray[np.bool_], Indices]:
        """Mark the cells' local entries that are in the lower triangle; place them in the band."""
        rows, columns = entry_places(self._rank[cells])
        kept = rows >= columns
        return kept, (columns * self._band + rows - columns)[kept]

    def _assembly_of(self, mesh: Mesh) -> sparse.csr_array:
        """Return the matrix that turns the elements' conductivities into the system's entries."""
        local = element_stiffness(mesh, 1.0)
        element = np.repeat(np.arange(len(local)), local[0].size)[self._bulk_kept]
        return sparse.csr_array((local.ravel()[self._bulk_kept], (self._bulk_entry, element)))

    def solve(
        self, conductivity: Array, contact: Array | float, moved: Mesh | None = None
    ) -> "Solved":
        """Solve for conductivity per element, and contact impedance per electrode or for all."""
        mesh = moved or self.mesh
        if mesh is not self._assembled_for:
            self._assembled_for, self._assembly = mesh, self._assembly_of(mesh)
        nodes, electrodes, corners = len(mesh.nodes), mesh.electrodes, mesh.facets.shape[1]
        admittance = mesh.facet_areas / np.broadcast_to(contact, electrodes)[mesh.facet_electrode]
        band = np.zeros(nodes * self._band)
        band[self._filled] = self._assembly @ conductivity
        mass = (1 + np.eye(corners)) / (corners * (corners + 1))
        np.add.at(band, self._wall, np.outer(admittance, mass).ravel()[self._wall_kept])
        factor, failed = dpbtrf(band.reshape(nodes, -1).T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the conductivities are not all positive and finite")
        feeds = np.zeros((electrodes, nodes))
        index = mesh.facet_electrode[:, None], self._rank[mesh.facets]
        np.add.at(feeds, index, admittance[:, None] / corners)
        feeds = feeds[:-1]  # the last electrode is ground
        network = np.diag(feeds.sum(axis=1))
        for feed, first in zip(feeds, np.argmax(feeds != 0, axis=1), strict=True):
            # What lies before an electrode's first node stays zero, which halves the work.
            feed[first:] = dtbtrs(factor[:, first:], feed[first:], "L")[0]
        impedances = np.zeros((electrodes, electrodes))
        impedances[:-1, :-1] = np.linalg.inv(network - feeds @ feeds.T)
        return Solved(mesh, impedances, factor, feeds, self._rank)


class Solved:
    """The electrodes' impedances; and, only if they are asked for, the potentials inside."""

    def __init__(
        self, mesh: Mesh, impedances: Array, factor: Array, halfway: Array, rank: Indices
    ) -> None:
        self.impedances = impedances  # (electrodes, electrodes), against the last
        self._mesh, self._factor, self._halfway, self._rank = mesh, factor, halfway, rank

    @cached_property
    def fields(self) -> Fields:
        per_volt = dtbtrs(self._factor, self._halfway.T, "L", "T")[0]
        return Fields(self._mesh, (per_volt @ self.impedances[:-1])[self._rank], self.impedances)
