"""The card's own partons, which are the same in every event."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from qvps_qiskit.events.built_in import BuiltInEvents
from qvps_qiskit.events.lhe_census import Floor
from qvps_qiskit.events.names import first_names
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.model.partons import InitialState, Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.sources.protocol import HardSource, Inputs, Starts
from qvps_qiskit.theory.prediction import Prediction, predict_table


@dataclass(frozen=True, eq=False, kw_only=True)
class BuiltInSource(HardSource):
    """A source without end.

    Attributes:
        particles: Ids and masses.
        flavors: The mass flavour, from 1, with which each parton is named, or else 0.
        energy: The energy of each.
    """

    state: InitialState
    particles: DarkParticles
    flavors: Sequence[int]
    energy: float

    def warnings(self, floor: Floor) -> list[str]:
        of_fermions = floor.fermion if self.state.groups else np.inf
        of_bosons = floor.boson if self.state.bosons else np.inf
        if self.q2 > min(of_fermions, of_bosons) * (1 + 1e-12):
            return []
        return [f"Nothing can split: {floor.explain(self.q2)}"]

    def hard_events(self, count: int, inputs: Inputs, physics: Physics) -> BuiltInEvents:
        return BuiltInEvents(
            physics, self.particles, self.state, self.energy, count, self.correction
        )

    def partons_in(self, table: pa.Table, physics: Physics) -> Partons:
        return self.hard_events(len(table), None, physics).partons

    def first_names(self, row: pa.Table) -> dict[int, str]:
        return first_names(row, self.particles, self.flavors)

    def predict(
        self, physics: Physics, fermions: tuple[int, ...], starts: Starts | None = None
    ) -> Prediction:
        return predict_table(physics, self.state, fermions)
