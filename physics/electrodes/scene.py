"""A phantom in a meshed vessel, as the electrodes' transfer impedances from moment to moment.

Bodies at rest are solved by finite elements. What moves is too quick for that, so it enters as
dipoles in those fields, with Maxwell's mixture law applied to each mode of the electrodes. That
is exact for an even change and for small spheres far apart.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..meshing.mesh import Mesh
from ..phantom import Body, Phantom
from .cem import Fields, solve_fields, stiffness
from .flows import Bubbles, Tracer

Array = NDArray[np.float64]
# Gives, at a time, ∫ β σ ∇uᵢ·∇uⱼ for the polarisability β, in a basis where β = 1 gives identity.
_Source = Callable[[float], NDArray[np.floating]]

_TRACER_BLOCKS = 1500
_LOOKUP_CELLS = 200_000
_CUBE = np.indices((2, 2, 2)).reshape(3, -1).T - 0.5


def _polarisability(conductivity: Array | float, medium: float) -> Array:
    return np.divide(conductivity - medium, conductivity + 2 * medium)


def _mixture(polarisability: Array) -> Array:
    """Return Maxwell's conductivity relative to the medium's, within 10⁴ of it."""
    bounded = np.clip(polarisability, -0.49993, 0.9997)
    return (1 + 2 * bounded) / (1 - bounded)


def _moves(body: Body) -> bool:
    return any(body.velocity) or body.orbit_hz != 0


def _lattice(low: Array, high: Array, cells: int) -> tuple[Array, Array]:
    """Return about that many centres of near-cubes that fill a box, (nx, ny, nz, 3); and a size."""
    counts = np.maximum(1, np.round((high - low) * (cells / np.prod(high - low)) ** (1 / 3)))
    size = (high - low) / counts
    return low + (np.moveaxis(np.indices(tuple(counts.astype(int))), 0, -1) + 0.5) * size, size


class Vessel:
    def __init__(self, mesh: Mesh, medium: float, contact: float, is_box: bool = False) -> None:
        self.mesh, self._medium, self._contact, self._is_box = mesh, medium, contact, is_box
        self.low, self.high = mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)
        self._solved: dict[Phantom, tuple[Fields, Array]] = {}

    def scene(self, phantom: Phantom) -> "Scene":
        if self._is_box and (phantom.bubbles or phantom.tracer):
            raise ValueError("bubbles and tracer fill an upright cylinder, and this rig is a box")
        medium = phantom.background or self._medium
        still = Phantom(background=medium, body=tuple(b for b in phantom.body if not _moves(b)))
        if still not in self._solved:
            self._solved = {key: kept for key, kept in self._solved.items() if not key.body}
            conductivity = np.full(len(self.mesh.elements), medium)
            if still.body:
                sampled = still.conductivity(self.mesh.samples(3))
                conductivity *= _mixture(_polarisability(sampled, medium).mean(axis=1))
            self._solved[still] = solve_fields(self.mesh, conductivity, self._contact), conductivity
        return Scene(self, phantom, medium, *self._solved[still])

    @cached_property
    def _lookup(self) -> tuple[NDArray[np.intp], Array]:
        from scipy.spatial import KDTree

        points, size = _lattice(self.low, self.high, _LOOKUP_CELLS)
        corners = self.mesh.nodes[self.mesh.elements]
        centres = corners.mean(axis=1)
        distance, nearest = KDTree(centres).query(points, eps=0.2)
        reach = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        return np.where(distance <= reach[nearest], nearest, -1), size

    def elements_at(self, points: Array) -> NDArray[np.intp]:
        """Return an element at or beside each point, or −1 outside the mesh."""
        table, size = self._lookup
        index = np.floor((points - self.low) / size).astype(np.intp)
        within = np.all((index >= 0) & (index < table.shape), axis=1)
        return np.where(within, table.take(np.ravel_multi_index(index.T, table.shape, "clip")), -1)


class Scene:
    def __init__(
        self, vessel: Vessel, phantom: Phantom, medium: float, fields: Fields, conductivity: Array
    ) -> None:
        self._vessel, self._medium, self._at_rest = vessel, medium, fields.at_electrodes
        self._bore, self._height = vessel.high[0], vessel.high[2]
        self._sources: list[_Source] = []
        self.steady_s = np.inf  # it changes little, and evenly, within this time
        moving = [body for body in phantom.body if _moves(body)]
        if not (moving or phantom.bubbles or phantom.tracer):
            return
        mesh, potentials = vessel.mesh, fields.at_nodes[:, :-1]
        # The liquid's share of the impedances, without the contacts', is root · rootᵀ.
        self._root = np.linalg.cholesky(potentials.T @ (stiffness(mesh, conductivity) @ potentials))
        whitened = potentials @ np.linalg.inv(self._root).T
        self._gradients = np.empty((len(mesh.elements), 3, len(self._root)), np.float32)
        for some, gradients in mesh.gradients_of(whitened):
            self._gradients[some] = gradients * np.sqrt(conductivity[some, None, None])
        if moving:
            self._add_bodies(moving)
        if phantom.bubbles:
            self._add_bubbles(phantom.bubbles)
        if phantom.tracer:
            self._add_tracer(phantom.tracer)

    def _coupling(self, elements: NDArray[np.intp], strengths: Array) -> NDArray[np.floating]:
        """Sum dipoles of that volume × polarisability in these elements; −1 stands for none."""
        gradients = self._gradients[elements[elements >= 0]].reshape(-1, len(self._root))
        weights = np.repeat(strengths[elements >= 0].astype(np.float32), 3)
        return gradients.T @ (gradients * weights[:, None])

    def _add_bodies(self, bodies: list[Body]) -> None:
        offsets, strengths = [], []
        for body in bodies:
            half = np.divide(body.extent, 2)
            points, size = _lattice(-half, half, 1000)
            points = points[body.contains(points + body.centre)]
            wanted = min(len(points), max(12, 600 // len(bodies)))
            volume = len(points) * np.prod(size) / max(wanted, 1)
            offsets.append(np.random.default_rng(0).permutation(points)[:wanted])
            strengths.append(volume * _polarisability(body.conductivity, self._medium))
        counts = [len(points) for points in offsets]
        offset, strength = np.vstack(offsets), np.repeat(strengths, counts)
        start, velocity = np.array([(body.centre, body.velocity) for body in bodies]).swapaxes(0, 1)
        spin = 2 * np.pi * np.array([body.orbit_hz for body in bodies])

        def source(time_s: float) -> NDArray[np.floating]:
            x, y, z = (start + velocity * time_s).T
            turned = (x + 1j * y) * np.exp(1j * spin * time_s)
            points = np.repeat(np.c_[turned.real, turned.imag, z], counts, 0) + offset
            return self._coupling(self._vessel.elements_at(points), strength)

        self._add(source, np.max(np.linalg.norm(velocity, axis=1) + abs(spin) * self._bore))

    def _add_bubbles(self, bubbles: Bubbles) -> None:
        centres = bubbles.paths(self._bore, self._height)
        corners = 0.9 * bubbles.radius * _CUBE  # these have the sphere's second moment
        each = np.pi / 6 * bubbles.radius**3 * _polarisability(bubbles.conductivity, self._medium)

        def source(time_s: float) -> NDArray[np.floating]:
            points = (centres(time_s)[:, None] + corners).reshape(-1, 3)
            return self._coupling(self._vessel.elements_at(points), np.full(len(points), each))

        self._add(source, abs(bubbles.velocity))

    def _add_tracer(self, tracer: Tracer) -> None:
        """It fills the vessel, so the elements are summed once, in blocks of even concentration."""
        mesh, low = self._vessel.mesh, self._vessel.low
        centres = mesh.nodes[mesh.elements].mean(axis=1)
        size = _lattice(low, self._vessel.high, _TRACER_BLOCKS)[1]
        block = np.unique(((centres - low) // size) @ [1, 1e4, 1e8], return_inverse=True)[1]
        members = np.split(np.argsort(block), np.cumsum(np.bincount(block))[:-1])
        couplings = np.array([self._coupling(m, mesh.volumes[m]) for m in members])
        places = np.array([np.average(centres[m], 0, mesh.volumes[m]) for m in members])
        added = tracer.field(places, self._bore, self._height)

        def source(time_s: float) -> NDArray[np.floating]:
            local = _polarisability(self._medium + added(time_s), self._medium)
            return np.tensordot(local.astype(np.float32), couplings, 1)

        swirl = 2 * np.pi * abs(tracer.orbit_hz) * self._bore
        self._add(source, swirl + tracer.diffusivity / tracer.radius)

    def _add(self, source: _Source, speed: float) -> None:
        self._sources.append(source)
        self.steady_s = min(self.steady_s, 0.1 * self._bore / max(speed, 1e-9))

    def at(self, time_s: float) -> Array:
        """Return (electrodes, electrodes) in ohms, against the last electrode."""
        if not self._sources:
            return self._at_rest
        coupling = np.sum([source(time_s) for source in self._sources], axis=0, dtype=float)
        polarisability, modes = np.linalg.eigh(coupling)
        modes = self._root @ modes
        impedances = self._at_rest.copy()
        impedances[:-1, :-1] += (modes * (1 / _mixture(polarisability) - 1)) @ modes.T
        return impedances
