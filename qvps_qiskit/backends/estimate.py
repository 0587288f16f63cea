"""The price of a run on a device, as the user sees it."""

from dataclasses import dataclass

from qvps_qiskit.base.messages import in_both_forms, option
from qvps_qiskit.base.tables import ShownAsTable, TextTable

#: With more two-qubit gates a line, noise moves the table by more than about 0.1.
USEFUL_GATES = 50


@dataclass(frozen=True, repr=False)
class Estimate(ShownAsTable):
    """What a run will take on a device, in all its rounds. It prints as a table.

    Attributes:
        device: The name of the device.
        rounds: How often the run must wait for results before it can go on.
        jobs: The number of jobs.
        circuits: The number of circuits, with one for each tile of each row of a parameter sweep.
        two_qubit_gates: The two-qubit gates of all circuits together.
        qpu_seconds: The QPU time, by a rule of thumb.
        schedule: The schedule's name, after the word "folded" if the run is folded.
        steps: The schedule's number of steps, if it has a grid.
        too_deep: Whether noise would drown the result.
        folded: The price with ``fold=True``, if the run is not folded and can be.
        deepest_gates: The two-qubit gates of the deepest circuit in the sample.
        deepest_fidelity: The probability that this circuit runs without any error of a gate, of a
            measurement or of a waiting qubit, by the device's calibration.
        mixed_state: Whether a maximally mixed state stood in for the initial state, to estimate
            later rounds. The first round does not depend on the state.
        tiles: The most clusters that lie side by side on the device.

    Example:
        >>> import qvps_qiskit as qv
        >>> estimate = qv.estimate(backend="fake:manila", events=100, seed=1, fold=True)
        >>> estimate.schedule, estimate.rounds, estimate.jobs
        ('folded exact', 1, 1)
    """

    device: str
    rounds: int
    jobs: int
    circuits: int
    two_qubit_gates: int
    qpu_seconds: float
    schedule: str
    steps: int | None
    too_deep: bool
    folded: "Estimate | None" = None
    deepest_gates: int = 0
    deepest_fidelity: float = 1.0
    mixed_state: bool = False
    tiles: int = 1
    _sample: int = 0
    _second_opinion: str | None = None

    def as_table(self) -> TextTable:
        """Return the table that printing shows."""
        header = ["schedule", "rounds", "jobs", "circuits", "two-qubit gates", "QPU seconds"]
        rows = [self._row()]
        notes = [f"From a sample of {self._sample} events, with a few of their circuits compiled."]
        if self.folded:
            rows.append(self.folded._row())
            fold = in_both_forms(option("fold", True))
            notes.append(f"The second row is the same run with {fold}.")
        elif self.schedule.startswith("folded") and self.rounds > 1:
            notes.append(
                "Further rounds are for further chunks, for pairs that cannot be sent ahead, and "
                "for events that must be showered again."
            )
        if self._second_opinion:
            notes.append(self._second_opinion)
        notes.append(f"The deepest circuit has {self._deepest()}.")
        if self.folded:
            notes.append(f"Folded, it has {self.folded._deepest()}.")
        if self.mixed_state:
            notes.append(
                "The initial state was not simulated: a maximally mixed state was used to "
                "estimate later rounds."
            )
        tiles = (self.folded or self).tiles
        if tiles > 1:
            notes.append(f"Up to {tiles} folded circuits run side by side in one shot.")
        return TextTable(f"Estimate for {self.device}", header, rows, notes)

    def _deepest(self) -> str:
        gates = f"{self.deepest_gates} two-qubit gate{'' if self.deepest_gates == 1 else 's'}"
        return f"{gates} and an expected fidelity of {self.deepest_fidelity:.2g}"

    def _row(self) -> list[str]:
        schedule = f"{self.schedule}, {self.steps} steps" if self.steps else self.schedule
        gates_each = self.two_qubit_gates / max(self.circuits, 1)
        verdict = ", too deep" if self.too_deep else ""
        return [
            schedule,
            str(self.rounds),
            str(self.jobs),
            str(self.circuits),
            f"{self.two_qubit_gates} ({gates_each:.2f} each{verdict})",
            f"{self.qpu_seconds:.0f}",
        ]
