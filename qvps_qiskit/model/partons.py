"""The partons that a shower starts from, as arrays over events."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray, items_of, offsets_of, owners_of
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import is_fermion
from qvps_qiskit.model.states import Group, State


@dataclass(frozen=True, eq=False)
class Cluster:
    """Fermion lines that share a flavour state, in many events.

    ``nodes`` and the starting heights ``y`` have the shape ``[row, line]``.
    """

    state: State
    nodes: IntArray
    y: FloatArray


class Line(NamedTuple):
    """A fermion line of one event, as tables and drawings show it.

    Attributes:
        k: Its number, in the order of the event's particles.
        name: Its first particle.
        shares: The z of each of its emissions.
        flavor: Its final mass flavour, from 0.
    """

    k: int
    name: str
    shares: tuple[float, ...] = ()
    flavor: int = -1


@dataclass(frozen=True, eq=False)
class Partons:
    """All initial partons of a batch of events, numbered event by event.

    Attributes:
        events: The number of events.
        event: Each parton's event.
        y: The height at which it starts.
        bosons: The partons that are bosons.
        kinds: Their kinds.
        clusters: The others, with their flavour states.
    """

    events: int
    event: IntArray
    y: FloatArray
    bosons: IntArray
    kinds: IntArray
    clusters: tuple[Cluster, ...]

    def numbers(self) -> IntArray:
        """Return each parton's number within its event."""
        return np.arange(len(self.event)) - np.searchsorted(self.event, self.event)


@dataclass(frozen=True, eq=False)
class InitialState:
    """The initial partons of one event.

    Attributes:
        groups: Each group of fermions, with their positions among the partons.
        bosons: The positions of the photons.
        y: The height at which each parton starts.
    """

    groups: tuple[tuple[Group, tuple[int, ...]], ...]
    bosons: tuple[int, ...]
    y: FloatArray

    @property
    def fermions(self) -> list[int]:
        """The positions of the fermions, in order."""
        return sorted(position for _, positions in self.groups for position in positions)

    @property
    def anti(self) -> list[bool]:
        """Which of `fermions` are antifermions."""
        anti_at: dict[int, bool] = {}
        for group, positions in self.groups:
            anti_at.update(zip(positions, group.anti, strict=True))
        return [anti_at[position] for position in self.fermions]

    def __len__(self) -> int:
        return len(self.fermions) + len(self.bosons)


class FilePartons(NamedTuple):
    """The dark partons of a file's events, in the file's order.

    Attributes:
        offsets: Where each event's partons start.
        species: A boson's kind, or ±(the file's flavour, from 1).
        q2: The starting scale.
        slot: −1, or for a fermion that takes the card's state: its place in the card's partons,
            plus their number for each earlier system of the event that takes it too.
    """

    offsets: IntArray
    species: IntArray
    q2: FloatArray
    slot: IntArray

    @classmethod
    def of(cls, initial: InitialState, physics: Physics) -> "FilePartons":
        """Return built-in partons as one event, whose fermions all take their state."""
        species = np.zeros(len(initial), dtype=int)
        species[initial.fermions] = np.where(initial.anti, -1, 1)
        slot = np.where(species, np.arange(len(initial)), -1)
        return cls(np.array([0, len(initial)]), species, physics.q2(initial.y), slot)

    @property
    def events(self) -> int:
        """The number of events."""
        return len(self.offsets) - 1

    @property
    def event(self) -> IntArray:
        """Each parton's event."""
        return owners_of(self.offsets)

    def places(self) -> IntArray:
        """Return each parton's number within its event."""
        return np.arange(len(self.q2)) - self.offsets[self.event]

    def take(self, events: IntArray) -> "FilePartons":
        """Return some of the events."""
        items = items_of(self.offsets, events)
        offsets = offsets_of(np.diff(self.offsets)[events])
        return FilePartons(offsets, self.species[items], self.q2[items], self.slot[items])

    def partons(self, physics: Physics, production: InitialState | None) -> Partons:
        """Return them in their clusters, where ``production`` is the card's state."""
        y = physics.height(self.q2)
        event = self.event
        clusters = []
        own = is_fermion(self.species) & (self.slot < 0)
        for species in np.unique(self.species[own]).tolist():
            nodes = np.argwhere(own & (self.species == species))
            group = Group.definite(physics.flavors, abs(species) - 1, species < 0)
            clusters.append(Cluster(group, nodes, y[nodes]))
        taken = np.flatnonzero(self.slot >= 0)
        if production is not None and len(taken):
            fermions = production.fermions
            systems = taken[np.lexsort((self.slot[taken], event[taken]))].reshape(-1, len(fermions))
            for group, positions in production.groups:
                nodes = systems[:, np.searchsorted(fermions, positions)]
                clusters.append(Cluster(group, nodes, y[nodes]))
        bosons = np.flatnonzero(~is_fermion(self.species))
        kinds = self.species[bosons].astype(np.int8)
        return Partons(self.events, event, y, bosons, kinds, tuple(clusters))
