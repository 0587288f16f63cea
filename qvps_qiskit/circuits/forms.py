"""The forms that a batch of plans takes as circuits: dynamic, or folded.

Executors and the compiler work through `form_of`, and need not know which kind of batch they have.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister

from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.circuits import folded, rules, stitching
from qvps_qiskit.circuits.captions import Captions
from qvps_qiskit.circuits.form import Form
from qvps_qiskit.circuits.gates import Angles
from qvps_qiskit.circuits.keys import keys_of
from qvps_qiskit.circuits.latched import latched, padded_layout
from qvps_qiskit.circuits.pieces import Pieces
from qvps_qiskit.circuits.readout import ReadoutRows
from qvps_qiskit.circuits.ready import ReadyCircuits
from qvps_qiskit.circuits.stitching import (
    BitMap,
    BitReader,
    Builder,
    Named,
    Style,
    Template,
    can_share,
)
from qvps_qiskit.circuits.tiled import CalibrationRows, OnTiles, TiledFolds
from qvps_qiskit.model.partons import Line
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import symbol
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.folds import Folds, FoldsReadLast
from qvps_qiskit.schedules.plans import Batch, NamedPlan, Plans

# What one step costs on Aer, in units of one step of a template that is already compiled.
_COMPILE_COST = 30
_LATCHED_COST = 3
_NEGATED = (
    "Mitigation negates a reading of this circuit. Conditions are shown as the bits are tested,\n"
    "so those on that step say the opposite of what they stand for."
)


class DynamicForm(Form):
    """The paper's circuits, with a conditioned fragment for each step."""

    plans: Plans
    branches = True

    def __init__(self, plans: Plans) -> None:
        self.plans = plans
        self.shared = can_share(plans)

    def groups(self) -> list[IntArray]:
        return self.plans.by_shape() if self.shared else super().groups()

    def shape(self) -> Hashable:
        plans = self.plans
        negated = tuple(map(tuple, np.argwhere(plans.tested_negated[0]).tolist()))
        return plans.shape(0), negated, plans.phases is None

    def clbits(self) -> IntArray:
        return self.plans.count.sum(axis=1) + self.plans.lines * self.plans.qubits

    def bit_map(self) -> BitReader:
        return BitMap.of(self.plans, self.plans.count, np.arange(self.plans.width))

    def broadcasts(self, style: Style) -> FloatArray:
        plans = self.plans
        heads = plans.head & plans.present
        links = ~plans.head & plans.present
        blockers = np.zeros(heads.shape, dtype=np.intp)
        for step in range(plans.width - 1):
            level = plans.level[..., step, None]
            resume = plans.resume[..., step, None]
            later = plans.level[..., step + 1 :]
            blockers[..., step + 1 :] += (level < later) & (later < resume)
        # The number of bits that each ``if`` tests. A flip before a head is an ``if`` of its own.
        tests = [blockers * heads, links]
        if style.flip_to_reset:
            tests.append(heads[..., 1:])
        sizes = np.concatenate(tests, axis=2)
        return (sizes + rules.BROADCAST_OVERHEAD * (sizes > 0)).sum(axis=(1, 2))

    def builder(
        self, circuit: QuantumCircuit, angles: Angles, style: Style, named: Named | None
    ) -> Builder:
        """Return what adds the first plan's cluster to a circuit."""
        plans = self.plans
        return stitching.ClusterBuilder(circuit, plans, plans.count[0], angles, style, named=named)

    def stitch(self, style: Style, *, template: bool) -> Template:
        return stitching.stitch(self.plans, style, template=template)

    def each(self, physics: Physics) -> Iterator[QuantumCircuit]:
        """Yield the circuit of each plan, without parameters, for a user to edit and run."""
        signs = np.where(self.plans.state.anti, -1, 1).tolist()
        lines = [Line(k, symbol(sign, flavored=False)) for k, sign in enumerate(signs)]
        for row in range(len(self.plans)):
            plan = self.plans.take(slice(row, row + 1))
            steps = plan.steps()
            pieces = Pieces(plan, steps, lines, physics)
            yield pieces.build(range(len(steps)), prepare=True, read=True)

    def for_simulators(self) -> Iterator[tuple[IntArray, Template]]:
        plans = self.plans
        groups = self.groups()
        steps = plans.count.sum(axis=1)
        plain_cost = steps.sum() + _COMPILE_COST * sum(steps[rows[0]] for rows in groups)
        _, chains, length = padded_layout(plans)
        # The plain circuits are the ones that a device runs, so they yield only to a clear gain.
        latched_cost = _LATCHED_COST * chains.sum() * length * (len(plans) + _COMPILE_COST)
        if self.shared and 2 * latched_cost < plain_cost:
            yield np.arange(len(plans)), latched(plans)
            return
        for rows in groups:
            yield rows, stitching.stitch(plans.take(rows), Style(), template=len(rows) > 1)


class FoldedForm(Form):
    """One template without conditions for all folds."""

    plans: Folds

    def __init__(self, plans: Folds) -> None:
        self.plans = plans
        self.emitters = folded.emitters_of(plans)
        self.typical_steps = max(folded.bits_of(plans), 1)
        self.reads_last = folded.reads_last(plans)

    def shape(self) -> Hashable:
        state = self.plans.state
        bases = np.zeros(0) if isinstance(state, Group) else state.gauge_bases
        number_kind = np.result_type(self.plans.rows, bases).kind
        return self.plans.rows.shape[1:], number_kind, self.reads_last

    def clbits(self) -> IntArray:
        each = folded.bits_of(self.plans) + folded.readouts_of(self.plans)
        return np.full(len(self.plans), self.plans.lines * each)

    def bit_map(self) -> BitReader:
        return folded.OutcomeMap(self.plans)

    def builder(
        self, circuit: QuantumCircuit, angles: Angles, style: Style, named: Named | None
    ) -> Builder:
        bits = np.full(self.plans.lines, folded.bits_of(self.plans))
        readouts = folded.readouts_of(self.plans)
        return folded.FoldBuilder(
            circuit, self.plans, bits, angles, style, named=named, readouts=readouts
        )

    def stitch(self, style: Style, *, template: bool) -> Template:
        circuit = QuantumCircuit(name="folded")
        angles = Angles(template=template)
        builder = self.builder(circuit, angles, style, None)
        emitters = QuantumRegister(
            self.emitters * (self.plans.lines if style.device else 1), "emit"
        )
        circuit.add_register(emitters)
        builder.stitch(emitters[:])
        return Template(circuit, angles.parameters, angles.values(len(self.plans)), self.bit_map())

    def for_simulators(self) -> Iterator[tuple[IntArray, Template]]:
        yield np.arange(len(self.plans)), self.stitch(Style(), template=True)

    def each(self, physics: Physics) -> Iterator[QuantumCircuit]:
        template = self.stitch(Style(), template=True)
        return map(template.circuit.assign_parameters, template.values)


class RowsForm(Form):
    """The rows of a sweep on physical qubits, whose circuit only a device's compiler can build."""

    plans: OnTiles | ReadoutRows

    def __init__(self, plans: OnTiles | ReadoutRows) -> None:
        self.plans = plans

    def bit_map(self) -> BitReader:
        return self.plans


class ReadyForm(Form):
    """Circuits that are already built, and are sent one by one."""

    plans: ReadyCircuits
    branches = True
    shared = False

    def __init__(self, plans: ReadyCircuits) -> None:
        self.plans = plans
        self.typical_steps = max(plans.width - plans.qubits, 1)

    def bit_map(self) -> BitReader:
        return self.plans

    def broadcasts(self, style: Style) -> FloatArray:
        plans = self.plans
        return np.array([rules.broadcast_cost(plans.circuits[n]) for n in plans.numbers])

    def stitch(self, style: Style, *, template: bool) -> Template:
        return Template(self.plans.circuit(0), [], np.zeros((1, 0)), self.plans)

    def for_simulators(self) -> Iterator[tuple[IntArray, Template]]:
        for rows in self.groups():
            yield rows, ReadyForm(self.plans.take(rows)).stitch(Style(), template=False)


#: The forms of a shower's clusters, which can also be drawn and handed to a user.
_CLUSTER_FORMS: dict[type[Batch], Callable[..., DynamicForm | FoldedForm]] = {
    Plans: DynamicForm,
    Folds: FoldedForm,
    FoldsReadLast: FoldedForm,
}
_FORMS: dict[type[Batch], Callable[..., Form]] = {
    **_CLUSTER_FORMS,
    TiledFolds: RowsForm,
    CalibrationRows: RowsForm,
    ReadoutRows: RowsForm,
    ReadyCircuits: ReadyForm,
}


def form_of(plans: Batch) -> Form:
    """Return the form of a batch."""
    return _FORMS[type(plans)](plans)


def cluster_form(plans: Batch) -> DynamicForm | FoldedForm:
    """Return the form of a shower's clusters."""
    return _CLUSTER_FORMS[type(plans)](plans)


def stitch_event(clusters: Sequence[NamedPlan], physics: Physics) -> QuantumCircuit:
    """Return one labelled circuit that runs single plans one after another, as an event did."""
    circuit = QuantumCircuit(name="event")
    forms = [cluster_form(plan) for plan, _ in clusters]
    all_lines = [line for _, lines in clusters for line in lines]
    captions = Captions(circuit, physics, all_lines)
    builders = []
    for form, (plan, lines) in zip(forms, clusters, strict=True):
        named = Named(lines, captions)
        builders.append(form.builder(circuit, Angles(template=False), Style(), named))
        if isinstance(plan, Folds):
            captions.add_keys(keys_of(plan, lines, physics, builders[-1]))
    # Dynamic circuits reset the emission qubit, and can all share it.
    shared = all(form.branches for form in forms)
    emitters = QuantumRegister(1 if shared else len(all_lines) * forms[0].emitters, "emit")
    circuit.add_register(emitters)
    lines_done = 0
    for form, builder in zip(forms, builders, strict=True):
        if not isinstance(builder.plans.state, Group):
            captions.part("pair")
        elif lines_done:
            captions.part("prepare")
        first_emitter = 0 if shared else lines_done * form.emitters
        builder.stitch(emitters[first_emitter:])
        if isinstance(builder.plans, Plans) and builder.plans.tested_negated.any():
            captions.note(_NEGATED)
        lines_done += builder.plans.lines
    return circuit
