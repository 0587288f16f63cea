"""Plans: what a cluster's circuit will try, drawn before it runs."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray, rows_as_items
from qvps_qiskit.base.tables import TextTable
from qvps_qiskit.model.partons import Line
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import symbol
from qvps_qiskit.model.states import State, qubits_per_fermion

# A table names at most so many steps in a condition. With gluons there can be dozens.
_MOST_NAMED_STEPS = 6


class Condition(NamedTuple):
    """When a step is live. Steps are numbered within their line."""

    requires: int | None
    blocked_by: tuple[int, ...]

    @property
    def bits(self) -> tuple[int, ...]:
        """The earlier steps whose bits are tested."""
        return self.blocked_by if self.requires is None else (self.requires,)

    def words(self, numbers: Sequence[int]) -> str:
        """Say it, for a line whose steps have these ``numbers`` in their plan."""
        if len(self.bits) > _MOST_NAMED_STEPS:
            span = f"from {numbers[min(self.bits)]} to {numbers[max(self.bits)]}"
            return f"unless one of {len(self.bits)} steps {span} emits"
        bits = ", ".join(str(numbers[bit]) for bit in self.bits)
        if not bits:
            return "always"
        return f"unless {bits} emits" if self.requires is None else f"if {bits} emits"


def partons_of(lines: Sequence[Line]) -> list[str]:
    """Return the notes that say which parton each k is."""
    return [f"k={line.k}: {line.name}" for line in lines]


def emitted_symbol(physics: Physics, row: IntArray | None, at: tuple[int, ...]) -> str:
    """Return the letter of the boson that ``row[at]`` emits, or nothing if there is no choice."""
    return "" if row is None else symbol(physics.splittings[row[at]].daughters[1])


#: The conditions of every step of every line. Plans of one shape differ only in their angles.
Shape = tuple[tuple[Condition, ...], ...]


@dataclass(frozen=True, eq=False)
class Batch:
    """What an executor runs for many copies of one kind of cluster. Subclasses add arrays.

    Attributes:
        state: The flavour state that the circuit prepares.
        gauge_basis: The gauge basis in which the arrays are given, if there is one for all.
        calibrates: Whether it measures the readout errors for the batch before it in a round, and
            so belongs in the same job.
    """

    calibrates: ClassVar[bool] = False
    state: State
    gauge_basis: Amplitudes | None

    def __len__(self) -> int:
        return len(next(iter(self.arrays().values())))

    @property
    def lines(self) -> int:
        """The number of fermions in the cluster."""
        return len(self.state.anti)

    @property
    def width(self) -> int:
        """The number of emission bits that a line gives."""
        return 0

    @property
    def flavors(self) -> int:
        """The number of flavours."""
        raise NotImplementedError

    @property
    def qubits(self) -> int:
        """The number of qubits of one fermion."""
        return qubits_per_fermion(self.flavors)

    def steps(self) -> list[tuple[int, int]]:
        """Return the line and the place of each row of `table`."""
        raise NotImplementedError

    def table(self, physics: Physics, lines: Sequence[Line]) -> TextTable:
        """Describe the first plan, and what came of it on these ``lines``."""
        raise NotImplementedError

    def arrays(self) -> dict[str, np.ndarray]:
        """Return every array that has one row a plan, by name."""
        own_fields = fields(self)[len(fields(Batch)) :]
        named = {field.name: getattr(self, field.name) for field in own_fields}
        return {name: array for name, array in named.items() if array is not None}

    def take(self, rows: IntArray | slice) -> Self:
        """Return some of the plans."""
        taken: dict[str, Any] = {name: array[rows] for name, array in self.arrays().items()}
        return replace(self, state=self.state.take(rows), **taken)


#: A single plan of an event, with its lines.
NamedPlan = tuple[Batch, Sequence[Line]]


@dataclass(frozen=True, eq=False)
class Plans(Batch):
    """Plans for many copies of one kind of cluster, as arrays ``[plan, line, step]``.

    A line's range is cut into levels, counted from its top. A step that is a ``head`` opens its
    level, and is live unless an accepted step has jumped over that level. Any other step
    requires the one before it. Steps beyond ``count`` are padding and never emit.

    Attributes:
        count: The number of steps of each line.
        y: The height of each candidate.
        z: The share that the fermion would keep.
        head: Whether the step opens a level.
        level: The level in which the candidate lies.
        resume: The first level that is open again if the step is accepted.
        amplitude: ±√x for each gauge flavour, x being the acceptance.
        bases: The gauge basis of each step, if there is no ``gauge_basis``.
        row: Each step's row of the table of splittings, if a fermion has more than one.
        negated: In a mitigated run, whether the opposite of the step's reading is used.
        negation_chance: ``[plan]``: the chance with which that was drawn.
        phases: In a control run, the angle by which a live step first turns each of its fermion's
            qubits about Z in the mass basis.
    """

    count: IntArray
    y: FloatArray
    z: FloatArray
    head: BoolArray
    level: IntArray
    resume: IntArray
    amplitude: FloatArray
    bases: Amplitudes | None = None
    row: IntArray | None = None
    negated: BoolArray | None = None
    negation_chance: FloatArray | None = None
    phases: FloatArray | None = None

    @property
    def width(self) -> int:
        """The number of steps of the longest line."""
        return self.y.shape[2]

    @property
    def flavors(self) -> int:
        return self.amplitude.shape[3]

    @property
    def present(self) -> BoolArray:
        """Which entries are steps and not padding."""
        return np.arange(self.width) < self.count[..., None]

    @property
    def tested_negated(self) -> BoolArray:
        """Which readings the circuit negates. It never tests a line's last."""
        is_tested = np.arange(self.width) < self.count[..., None] - 1
        return is_tested & (False if self.negated is None else self.negated)

    def shape(self, plan: int) -> Shape:
        """Return the conditions of one plan."""
        lines = []
        for line, count in enumerate(self.count[plan].tolist()):
            level = self.level[plan, line, :count]
            resume = self.resume[plan, line, :count]
            # ``blocks[step, earlier]``: whether the earlier one, if accepted, jumps over the step.
            blocks = (level < level[:, None]) & (level[:, None] < resume)
            lines.append(
                tuple(
                    Condition(None, tuple(np.flatnonzero(blocks[step, :step]).tolist()))
                    if self.head[plan, line, step]
                    else Condition(step - 1, ())
                    for step in range(count)
                )
            )
        return tuple(lines)

    def steps(self) -> list[tuple[int, int]]:
        return [(line, step) for line, step in np.argwhere(self.present[0]).tolist()]

    def table(
        self, physics: Physics, lines: Sequence[Line], steps: Sequence[tuple[int, int]] = ()
    ) -> TextTable:
        """The ``steps`` may be in another order than line after line."""
        shape = self.shape(0)
        numbers: list[list[int]] = [[] for _ in lines]
        rows = []
        for number, (line, step) in enumerate(steps or self.steps()):
            numbers[line].append(number)
            at = (0, line, step)
            rows.append(
                [
                    str(number),
                    f"{lines[line].k} {emitted_symbol(physics, self.row, at)}".strip(),
                    f"{physics.q2(self.y[at]):.4g}",
                    f"{self.z[at]:.3f}",
                    shape[line][step].words(numbers[line]),
                    ", ".join(f"{amplitude**2:.3f}" for amplitude in self.amplitude[at]),
                    "emitted" if self.z[at] in lines[line].shares else "",
                ]
            )
        emitter = "k" if self.row is None else "k, boson"
        header = ["step", emitter, "q2 [GeV^2]", "z", "live", "acceptance by gauge flavour", ""]
        return TextTable(f"A plan of {len(rows)} steps", header, rows, partons_of(lines))

    def by_shape(self) -> list[IntArray]:
        """Return the rows of the plans, grouped so that each group has one shape."""
        parts = [self.count, self.head, self.level, self.resume]
        if self.negated is not None:
            parts.append(self.tested_negated)
        keys = np.hstack([part.reshape(len(self), -1) for part in parts]).astype(np.int32)
        _, group, sizes = np.unique(rows_as_items(keys), return_inverse=True, return_counts=True)
        return np.split(np.argsort(group, kind="stable"), np.cumsum(sizes)[:-1])


class Liveness:
    """Follows, step by step and for many lines at once, which steps are live."""

    def __init__(self, head: BoolArray, level: IntArray, resume: IntArray) -> None:
        self._head = head
        self._level = level
        self._resume = resume
        self._open = np.zeros(head.shape[:-1], dtype=resume.dtype)
        self._accepted = np.zeros(head.shape[:-1], dtype=bool)

    def live(self, step: int) -> BoolArray:
        """Return where ``step`` is live, given all that `record` was told of the earlier ones."""
        return np.where(self._head[..., step], self._open <= self._level[..., step], self._accepted)

    def record(self, step: int, accepted: BoolArray) -> None:
        """Note where ``step`` was live and read 1."""
        self._accepted = accepted
        self._open = np.where(accepted, self._resume[..., step], self._open)


def live_steps(plans: Plans, bits: BoolArray) -> BoolArray:
    """Return which steps were live, from bits ``[plan, shot, line, step]``.

    The bit of a step that was not live is ignored, so even noisy bits give an ordered history.
    """
    liveness = Liveness(plans.head[:, None], plans.level[:, None], plans.resume[:, None])
    present = plans.present[:, None]
    live = np.zeros_like(bits)
    for step in range(plans.width):
        live[..., step] = liveness.live(step) & present[..., step]
        liveness.record(step, live[..., step] & bits[..., step])
    return live
