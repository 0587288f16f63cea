"""Compile plans for a device, once for each shape."""

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

from qiskit import QuantumCircuit, QuantumRegister
from qiskit.providers import BackendV2
from qiskit.transpiler import StagedPassManager, generate_preset_pass_manager

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.messages import option
from qvps_qiskit.circuits import rules
from qvps_qiskit.circuits.forms import Form, form_of
from qvps_qiskit.circuits.stitching import Style, Template
from qvps_qiskit.devices.calibration import Calibration
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.plans import Batch

_CACHED_STEPS = 8_000
_USUAL_SHOT_SECONDS = 250e-6


@dataclass(frozen=True, eq=False)
class Compiled:
    """A checked circuit on physical qubits, with what one shot of it costs."""

    circuit: QuantumCircuit
    two_qubit_gates: int
    seconds: float


class Compiler:
    """Places, transpiles and checks circuits for one device."""

    def __init__(self, device: BackendV2, feedforward: float, *, native: bool) -> None:
        """``native`` allows IBM's own mid-circuit measurement, where the device has it."""
        target = device.target
        #: The time from one shot to the next, besides the circuit itself.
        self.shot_seconds: float = getattr(device, "default_rep_delay", None) or _USUAL_SHOT_SECONDS
        own = ("measure_2",) if native and "measure_2" in target else ()
        self.calibration = Calibration(target, feedforward, ("measure", *own))
        reset = self.calibration.figure("duration", "reset", [0])
        self._style = Style(device=True, flip_to_reset="reset" not in target or feedforward < reset)
        self._managers: dict[Hashable, StagedPassManager] = {}
        self._compiled: OrderedDict[Hashable, tuple[int, Compiled]] = OrderedDict()
        self._cached_steps = 0

    def broadcasts(self, plans: Batch) -> FloatArray:
        """Return the share of a job's broadcasts that each plan takes, without building it."""
        return form_of(plans).broadcasts(self._style)

    def compile(self, plans: Batch) -> tuple[Template, Compiled]:
        """Return the device's template for plans of one shape."""
        # With more than two flavours a change of basis costs two-qubit gates.
        form, style = form_of(plans), replace(self._style, wait_in_mass_basis=plans.qubits == 1)
        template = form.stitch(style, template=True)
        kind = plans.state if isinstance(plans.state, Group) else None
        frame = None if plans.frame is None else plans.frame.tobytes()
        key = (kind and (kind.anti, kind.fingerprint), frame, form.shape())
        if key in self._compiled:
            self._compiled.move_to_end(key)
            compiled = self._compiled[key][1]
        else:
            compiled = self._transpile(template.circuit, form)
            if form.shared:
                self._remember(key, int(form.clbits()[0]), compiled)
        # The transpiler can remove a gate, and its parameter with it.
        left = set(compiled.circuit.parameters)
        used = [i for i, parameter in enumerate(template.parameters) if parameter in left]
        parameters, values = [template.parameters[i] for i in used], template.values[:, used]
        on_device = replace(
            template, circuit=compiled.circuit, parameters=parameters, values=values
        )
        return on_device, compiled

    def _remember(self, key: Hashable, steps: int, compiled: Compiled) -> None:
        self._compiled[key] = (steps, compiled)
        self._cached_steps += steps
        while self._cached_steps > _CACHED_STEPS:
            self._cached_steps -= self._compiled.popitem(last=False)[1][0]

    def _transpile(self, logical: QuantumCircuit, form: Form) -> Compiled:
        calibration = self.calibration
        limits.require_within(
            logical.num_qubits,
            calibration.target.num_qubits,
            "The number of qubits that a cluster needs on this device",
            "Use a larger device, or " + option("backend", "aer:mps") + ".",
        )
        circuit = self._finish(self._manager(logical, form).run(logical))
        rules.require_legal(circuit, calibration.target)
        entangling = sum(
            len(qubits) == 2 and item.name not in ("if_else", "barrier")
            for item, qubits, _ in rules.walk(circuit)
        )
        return Compiled(circuit, entangling, max(m.end for m in calibration.timeline(circuit)))

    def _manager(self, logical: QuantumCircuit, form: Form) -> StagedPassManager:
        """Return passes that put the circuit on the best qubits that need no swaps, if any do."""
        lines, width, emitters = form.plans.lines, form.plans.qubits, form.emitters
        star = {
            (q, lines * width + q // width * emitters)
            for q in range(lines * width * bool(emitters))
        }
        place = partial(
            self.calibration.place, lines, width, emitters=emitters, steps=form.typical_steps
        )
        edges = (star if form.branches else set()) | {
            pair
            for item, qubits, _ in rules.walk(logical)
            if item.name not in ("if_else", "barrier")
            for pair in combinations(sorted(qubits), 2)
        }
        key = (lines, form.typical_steps, frozenset(edges))
        if key not in self._managers:
            layout = place(edges)
            if layout is None and lines == emitters == 1:
                layout = place(star)
            self._managers[key] = generate_preset_pass_manager(
                1, target=self.calibration.target, initial_layout=layout, seed_transpiler=0
            )
        return self._managers[key]

    def _finish(self, transpiled: QuantumCircuit) -> QuantumCircuit:
        """Choose each emission qubit's measurement, and drop the layout, which only adds bulk."""
        circuit = QuantumCircuit(QuantumRegister(transpiled.num_qubits, "q"), *transpiled.cregs)
        circuit.name = transpiled.name
        readout = {
            bit for register in transpiled.cregs if register.name == "flavor" for bit in register
        }
        measures = transpiled.get_instructions("measure")
        fermions = [
            transpiled.find_bit(m.qubits[0]).index for m in measures if m.clbits[0] in readout
        ]
        for item in transpiled.data:
            operation, qubits = item.operation, [transpiled.find_bit(q).index for q in item.qubits]
            if item.name == "measure" and item.clbits[0] not in readout:
                name = self.calibration.measurement(qubits[0], fermions)[1]
                operation = self.calibration.target.operation_from_name(name)
            circuit.append(operation, qubits, item.clbits, copy=False)
        return circuit


def bind(template: Template) -> list[QuantumCircuit]:
    """Return one circuit without parameters for each plan.

    IBM does not say whether parameters may stand in a branch, or what a sweep broadcasts.
    """
    circuit = template.circuit
    return [
        circuit.assign_parameters(dict(zip(template.parameters, row, strict=True)))
        for row in template.values.tolist()
    ]
