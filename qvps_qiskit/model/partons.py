"""The partons that a shower starts from, as arrays over events."""

from dataclasses import dataclass

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.model.states import Group, State


@dataclass(frozen=True, eq=False)
class Cluster:
    """Fermion lines that share a flavour state, in many events.

    ``nodes`` and the starting heights ``y`` have the shape ``[row, line]``.
    """

    state: State
    nodes: IntArray
    y: FloatArray


@dataclass(frozen=True, eq=False)
class Partons:
    """All initial partons of a batch of events, numbered event by event."""

    events: int
    event: IntArray
    y: FloatArray
    bosons: IntArray
    clusters: tuple[Cluster, ...]

    def numbers(self) -> IntArray:
        """Return each parton's number within its event."""
        return np.arange(len(self.event)) - np.searchsorted(self.event, self.event)


@dataclass(frozen=True, eq=False)
class InitialState:
    """The initial partons of one event: groups with their fermions' positions, and the bosons'."""

    groups: tuple[tuple[Group, tuple[int, ...]], ...]
    bosons: tuple[int, ...]
    y: float

    @property
    def fermions(self) -> list[int]:
        """The positions of the fermions, in order."""
        return sorted(position for _, positions in self.groups for position in positions)

    def __len__(self) -> int:
        return len(self.fermions) + len(self.bosons)
