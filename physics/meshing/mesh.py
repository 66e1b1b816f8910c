"""Meshes of triangles or tetrahedra with electrodes, and their overlap with an image grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from math import factorial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..grid import Grid

_ELEMENTS_AT_ONCE = 256  # their fields stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Mesh:
    nodes: NDArray[np.float64]  # (nodes, 2 or 3), metres
    elements: NDArray[np.intp]  # (elements, 3 or 4)
    facets: NDArray[np.intp]  # (facets, 2 or 3): the boundary pieces under electrodes
    facet_electrode: NDArray[np.intp]  # (facets,) from 0

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    @property
    def electrodes(self) -> int:
        return int(self.facet_electrode.max()) + 1

    @cached_property
    def _edges(self) -> NDArray[np.float64]:
        corners = self.nodes[self.elements]
        return corners[:, 1:] - corners[:, :1]

    @cached_property
    def _cofactors(self) -> NDArray[np.float64]:
        """Of the edges. For matrices this small, a formula is far quicker than LAPACK."""
        edges = self._edges
        if self.dimension == 2:
            return edges[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
        return np.cross(edges[:, [1, 2, 0]], edges[:, [2, 0, 1]]).astype(float, copy=False)

    @cached_property
    def _determinants(self) -> NDArray[np.float64]:
        return np.einsum("ei,ei->e", self._edges[:, 0], self._cofactors[:, 0])

    @cached_property
    def volumes(self) -> NDArray[np.float64]:
        return abs(self._determinants) / factorial(self.dimension)

    @cached_property
    def gradients(self) -> NDArray[np.floating]:
        """Gradient of each corner's linear shape function: (elements, dimension, corners)."""
        others = self._cofactors.mT / self._determinants[:, None, None]
        return np.concatenate([-others.sum(axis=2, keepdims=True), others], axis=2)

    def gradients_of(self, at_nodes: NDArray) -> Iterator[tuple[slice, NDArray]]:
        """Yield some elements at a time, with (elements, dimension, n) for (nodes, n) fields."""
        for start in range(0, len(self.elements), _ELEMENTS_AT_ONCE):
            some = slice(start, start + _ELEMENTS_AT_ONCE)
            yield some, self.gradients[some] @ at_nodes[self.elements[some]]

    @cached_property
    def facet_areas(self) -> NDArray[np.float64]:
        corners = self.nodes[self.facets]
        edges = corners[:, 1:] - corners[:, :1]
        return np.sqrt(np.linalg.det(edges @ edges.mT)) / factorial(self.dimension - 1)

    def check(self) -> None:
        """Raise ValueError if it could not be solved."""
        from scipy.sparse.csgraph import connected_components

        flat = self.volumes <= 1e-12 * abs(self._edges).max(axis=(1, 2)) ** self.dimension
        if flat.any():
            raise ValueError(f"element {np.argmax(flat) + 1} of the mesh has no volume")
        ends = np.repeat(self.elements[:, 0], self.dimension), self.elements[:, 1:].ravel()
        links = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(len(self.nodes),) * 2)
        if (pieces := connected_components(links, directed=False)[0]) > 1:
            raise ValueError(f"the mesh is in {pieces} pieces; merge its coincident nodes")

    def samples(self, level: int) -> NDArray[np.float64]:
        """Return even points in each element, `level` along an edge: (elements, n, dim)."""
        return _even_points(level, self.dimension) @ self.nodes[self.elements]

    def _scattered(self, grid: Grid) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray]:
        """Cut elements into small pieces; return each one's grid position, element and volume.

        Pieces beyond the grid's box go to its outermost positions.
        """
        longest = np.max(abs(self._edges) / grid.spacing, axis=(1, 2))
        per_cell = 4 if self.dimension == 2 else 2.5
        levels = np.clip(np.ceil(per_cell * longest), 2, 24).astype(int)
        in_cells = (self.nodes - [axis[0] for axis in grid.axes]) / grid.spacing
        places, elements, shares = [], [], []
        for level in np.unique(levels):
            which = np.flatnonzero(levels == level)
            weights = _even_points(int(level), self.dimension).T
            place = np.zeros((len(which), weights.shape[1]), np.intp)
            for along, size in zip(in_cells.T[::-1], grid.shape, strict=True):
                nearest = np.rint(along[self.elements[which]] @ weights).clip(0, size - 1)
                place = place * size + nearest.astype(np.intp)
            places.append(place.ravel())
            elements.append(np.repeat(which, place.shape[1]))
            shares.append(np.repeat(self.volumes[which] / place.shape[1], place.shape[1]))
        return np.concatenate(places), np.concatenate(elements), np.concatenate(shares)

    def filling(self, box: Grid) -> NDArray[np.float64]:
        """Return roughly what part of each cell of a whole box the mesh fills."""
        place, _, share = self._scattered(box)
        return np.bincount(place, share, box.inside.size) / box.cell_volume

    def overlap(self, grid: Grid) -> sparse.csr_array:
        """Return the volume that each cell shares with each element: (cells, elements)."""
        number, interior = _nearest_cell(grid)
        place, element, share = self._scattered(grid)
        cell = number[place]
        kept = cell >= 0
        cell, element, share = cell[kept], element[kept], share[kept]
        # A whole cell's volume is known, which removes the graininess of the sampling.
        total = np.bincount(cell, share, minlength=len(interior))
        share *= np.where(interior, grid.cell_volume / np.maximum(total, 1e-300), 1.0)[cell]
        return sparse.csr_array((share, (cell, element)), shape=(len(total), len(self.elements)))


def _even_points(level: int, dimension: int) -> NDArray[np.float64]:
    """Return (points, corners): each corner's weight in the points of `Mesh.samples`."""
    lattice = [p for p in product(range(level), repeat=dimension) if sum(p) < level]
    counts = np.array([(*p, level - 1 - sum(p)) for p in lattice])
    return (counts + 0.5) / (level - 1 + 0.5 * counts.shape[1])


def boundary_faces(tetrahedra: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the triangles that belong to just one tetrahedron."""
    faces = np.sort(tetrahedra, axis=1)[:, list(combinations(range(4), 3))].reshape(-1, 3)
    size = int(tetrahedra.max()) + 1
    codes = np.ravel_multi_index(tuple(faces.T), (size, size, size))
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    return faces[first[counts == 1]]


def _nearest_cell(grid: Grid) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Number every grid position by its own cell or one beside it; mark cells off the edge."""
    number = np.full(grid.shape, -1)
    number[grid.inside] = np.arange(len(grid.flat_index))
    padded = np.pad(number, 1, constant_values=-1)
    interior = grid.inside.copy()
    for shift in sorted(product(range(3), repeat=number.ndim), key=lambda s: -s.count(1)):
        neighbour = padded[tuple(slice(s, s + n) for s, n in zip(shift, grid.shape, strict=True))]
        number = np.where(number < 0, neighbour, number)
        interior &= neighbour >= 0
    return number.ravel(), interior[grid.inside]
