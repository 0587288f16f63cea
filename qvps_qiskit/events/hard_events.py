"""What the shower asks of its source of events, be that a card or a file."""

from typing import Protocol

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import BoolArray, IntArray
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.model.partons import Partons


class HardEvents(Protocol):
    """A batch of events before the shower."""

    @property
    def particles(self) -> DarkParticles:
        """The ids and masses of the dark particles."""

    @property
    def partons(self) -> Partons:
        """The partons to shower."""

    def __len__(self) -> int: ...

    @property
    def stuck(self) -> BoolArray:
        """Which events cannot be showered at all."""

    def corrections(self) -> dict[str, int]:
        """Count the systems by how they are corrected to the exact first order."""

    def unshowered(self) -> pa.Table:
        """Return the events as they came, for those that no shower fits."""

    def take(self, rows: IntArray) -> "HardEvents":
        """Return some of the events."""

    def complete(
        self, forest: Forest, species: IntArray, rng: np.random.Generator
    ) -> tuple[pa.Table, BoolArray]:
        """Return the showered events, and in which of them the jets fit."""
