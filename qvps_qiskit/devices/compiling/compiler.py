"""Compile plans for a device, once for each shape."""

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

from qiskit import QuantumCircuit, QuantumRegister
from qiskit.providers import BackendV2
from qiskit.transpiler import StagedPassManager, generate_preset_pass_manager

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.base.errors import warn
from qvps_qiskit.base.messages import option
from qvps_qiskit.circuits import rules
from qvps_qiskit.circuits.form import Form
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.circuits.readout import ReadoutRows
from qvps_qiskit.circuits.stitching import Style, Template
from qvps_qiskit.circuits.tiled import OnTiles
from qvps_qiskit.devices.compiling import routing
from qvps_qiskit.devices.compiling.calibration import Calibration
from qvps_qiskit.devices.compiling.compiled import Compiled, cache_key
from qvps_qiskit.devices.compiling.own_passes import OwnPasses
from qvps_qiskit.devices.compiling.padding import without_idle_qubits
from qvps_qiskit.devices.compiling.poor_qubits import poor_parts
from qvps_qiskit.devices.compiling.tile_compiler import TileCompiler
from qvps_qiskit.schedules.plans import Batch

# IBM's client is slow to import, and a backend object does not need it.
if TYPE_CHECKING:
    from qvps_qiskit.devices.compiling.runtime_options import RuntimeOptions

_CACHED_STEPS = 8_000
_USUAL_SHOT_SECONDS = 250e-6


class _CacheEntry(NamedTuple):
    """A compiled circuit, whose ``steps`` stand for the memory that it takes."""

    compiled: Compiled
    steps: int


class Compiler:
    """Places, transpiles and checks circuits for one device."""

    def __init__(
        self,
        device: BackendV2,
        feedforward: float,
        *,
        native: bool,
        passes: OwnPasses | None = None,
        options: "RuntimeOptions | None" = None,
        tile_gap: int = 0,
    ) -> None:
        """``native`` allows what only IBM's devices have: stretches, and a faster measurement.

        The user's own ``passes`` take the place of our choice of qubits and our pass manager.
        The ``options`` are those of the user's Runtime sampler. Tiles have at least ``tile_gap``
        free qubits between them.
        """
        self._passes = passes
        self._options = options
        self._takes_stretches = native
        self._poor_parts: set[str] = set()
        target = device.target
        #: The time from one shot to the next, besides the circuit itself.
        self.shot_seconds: float = getattr(device, "default_rep_delay", None) or _USUAL_SHOT_SECONDS
        if options is not None and options.rep_delay is not None:
            self.shot_seconds = options.rep_delay
        measurements = ["measure"]
        if native and passes is None and "measure_2" in target:
            measurements.append("measure_2")
        self.calibration = Calibration(target, feedforward, tuple(measurements))
        self._without_mid_circuit = replace(self.calibration, measurements=("measure",))
        reset_seconds = self.calibration.figure("duration", "reset", [0])
        flip_to_reset = "reset" not in target or feedforward < reset_seconds
        self._style = Style(device=True, flip_to_reset=flip_to_reset)
        self._layouts: dict[Hashable, list[int] | None] = {}
        self._managers: dict[Hashable, StagedPassManager] = {}
        self._compiled: OrderedDict[Hashable, _CacheEntry] = OrderedDict()
        self._cached_steps = 0
        self._sizes: WeakKeyDictionary[Compiled, dict[int, IntArray]] = WeakKeyDictionary()
        self.tiled = TileCompiler(self, tile_gap)

    @property
    def repeatable(self) -> bool:
        """Whether it gives the same circuits every time."""
        return self._passes is None or self._passes.seeded

    def broadcasts(self, plans: Batch) -> FloatArray:
        """Return the share of a job's broadcasts that each plan takes, without building it."""
        return form_of(plans).broadcasts(self._style)

    def compile(self, plans: Batch) -> tuple[Template, Compiled]:
        """Return the device's template for plans of one shape."""
        if isinstance(plans, OnTiles):
            return self.tiled.compile(plans)
        if isinstance(plans, ReadoutRows):
            return self.tiled.compile_readout(plans)
        form = form_of(plans)
        template = self.logical(form)
        key = cache_key(form)
        if key in self._compiled:
            self._compiled.move_to_end(key)
            compiled = self._compiled[key].compiled
        else:
            compiled = self._transpile(template.circuit, form)
            if form.shared:
                self._remember(key, _CacheEntry(compiled, int(form.clbits()[0])))
        return template.on(compiled.circuit), compiled

    def size_of(self, compiled: Compiled, shots: int) -> IntArray:
        """Return what one plan counts towards each of `rules.size_limits`, as it is sent."""
        sizes = self._sizes.setdefault(compiled, {})
        if shots not in sizes:
            if self._options is None:
                sizes[shots] = rules.size_of(compiled.circuit)
            else:
                sizes[shots] = self._options.size_of(compiled.circuit, shots)
        return sizes[shots]

    def calibration_for(self, form: Form) -> Calibration:
        """Return the calibration with only the measurements that a form can use."""
        return self._without_mid_circuit if form.reads_last else self.calibration

    def logical(self, form: Form) -> Template:
        """Return the template for plans of one shape, before it is transpiled."""
        # With more than two flavours a change of basis costs two-qubit gates.
        style = replace(self._style, wait_in_mass_basis=form.plans.qubits == 1)
        return form.stitch(style, template=True)

    def _remember(self, key: Hashable, entry: _CacheEntry) -> None:
        self._compiled[key] = entry
        self._cached_steps += entry.steps
        while self._cached_steps > _CACHED_STEPS:
            _, oldest = self._compiled.popitem(last=False)
            self._cached_steps -= oldest.steps

    def _transpile(self, logical: QuantumCircuit, form: Form) -> Compiled:
        calibration = self.calibration
        limits.require_within(
            logical.num_qubits,
            calibration.target.num_qubits,
            "The number of qubits that a cluster needs on this device",
            "Use a larger device, or " + option("backend", "aer:mps") + ".",
        )
        transpiled = (
            self._own(self._passes, logical) if self._passes else self._routed(logical, form)
        )
        # The user's own passes choose their qubits, so their circuits are not moved to tiles.
        is_movable = transpiled.layout is not None and self._passes is None
        layout = transpiled.layout.initial_index_layout(True) if is_movable else ()
        return replace(self.checked(transpiled, form), layout=tuple(layout))

    def _own(self, passes: OwnPasses, logical: QuantumCircuit) -> QuantumCircuit:
        """Transpile with the user's passes, and warn of poor qubits that they choose."""
        circuit = passes.run(logical)
        rules.require_legal(circuit, self.calibration.target)
        circuit = without_idle_qubits(circuit, keep_pulses=True)
        in_use = without_idle_qubits(circuit, keep_pulses=False)
        for part in poor_parts(in_use, self.calibration):
            if part not in self._poor_parts:
                self._poor_parts.add(part)
                warn(option("pass_manager") + f" uses {part}. Give it a better initial_layout.")
        return circuit if self._takes_stretches else self.calibration.without_stretches(circuit)

    def checked(self, transpiled: QuantumCircuit, form: Form) -> Compiled:
        """Finish a cluster's circuit that is on physical qubits."""
        return self.costed(self._finish(transpiled, self.calibration_for(form)))

    def costed(self, circuit: QuantumCircuit) -> Compiled:
        """Refuse a circuit that the device would not run, and work out its cost."""
        calibration = self.calibration
        rules.require_legal(circuit, calibration.target)
        two_qubit_gates = sum(len(qubits) == 2 for _, qubits, _ in rules.operations(circuit))
        seconds = max(moment.end for moment in calibration.timeline(circuit))
        return Compiled(circuit, two_qubit_gates, seconds)

    def _routed(self, logical: QuantumCircuit, form: Form) -> QuantumCircuit:
        """Transpile, and do it again if Qiskit's swaps cross a broken coupling, which it allows."""
        calibration = self.calibration
        transpiled = self._manager(logical, form, whole_device=True).run(logical)
        is_broken = routing.uses_broken_coupling(transpiled, calibration)
        if is_broken and routing.has_room(calibration, logical.num_qubits):
            return self._manager(logical, form, whole_device=False).run(logical)
        return transpiled

    def _manager(
        self, logical: QuantumCircuit, form: Form, *, whole_device: bool
    ) -> StagedPassManager:
        """Return passes that put the circuit on the best qubits that need no swaps, if any do."""
        lines = form.plans.lines
        operations = rules.operations(logical)
        edges = {pair for _, on, _ in operations for pair in combinations(sorted(on), 2)}
        if form.branches:
            # A line without steps in this shape gets the same qubits as one that has some.
            edges |= _fermion_emitter_edges(form)
        key = (lines, form.typical_steps, form.reads_last, frozenset(edges))
        if key not in self._layouts:
            self._layouts[key] = self._layout(form, edges)
        if (key, whole_device) not in self._managers:
            calibration = self.calibration
            self._managers[key, whole_device] = generate_preset_pass_manager(
                1,
                target=calibration.target if whole_device else routing.working_target(calibration),
                initial_layout=self._layouts[key],
                seed_transpiler=0,
            )
        return self._managers[key, whole_device]

    def _layout(self, form: Form, edges: set[tuple[int, int]]) -> list[int] | None:
        """Return the physical qubit on which each logical one starts, or None to let Qiskit say."""
        calibration = self.calibration_for(form)
        lines = form.plans.lines
        width = form.plans.qubits
        place = partial(
            calibration.place, lines, width, emitters=form.emitters, steps=form.typical_steps
        )
        layout = place(edges)
        if layout is not None:
            return layout
        if lines == 1 and form.emitters == 1:
            return place(_fermion_emitter_edges(form))
        # With many fermions, most gates are those of the initial state.
        if lines > 2:
            return routing.around_preparation(calibration, edges, lines, width, form.emitters)
        return None

    def _finish(self, transpiled: QuantumCircuit, calibration: Calibration) -> QuantumCircuit:
        """Choose each emission qubit's measurement, and drop the layout, which only adds bulk."""
        circuit = QuantumCircuit(QuantumRegister(transpiled.num_qubits, "q"), *transpiled.cregs)
        circuit.name = transpiled.name
        for stretch in transpiled.iter_stretches():
            circuit.add_stretch(stretch)
        readout = {
            bit for register in transpiled.cregs if register.name == "flavor" for bit in register
        }
        measures = transpiled.get_instructions("measure")
        fermions = [
            transpiled.find_bit(m.qubits[0]).index for m in measures if m.clbits[0] in readout
        ]
        for item in transpiled.data:
            operation = item.operation
            qubits = [transpiled.find_bit(qubit).index for qubit in item.qubits]
            if item.name == "measure" and item.clbits[0] not in readout:
                name = calibration.measurement(qubits[0], fermions).name
                operation = calibration.target.operation_from_name(name)
            circuit.append(operation, qubits, item.clbits, copy=False)
        return circuit


def _fermion_emitter_edges(form: Form) -> set[tuple[int, int]]:
    """Return each logical flavour qubit, paired with the first emission qubit of its line."""
    if not form.emitters:
        return set()
    width = form.plans.qubits
    flavor_qubits = form.plans.lines * width
    return {(q, flavor_qubits + (q // width) * form.emitters) for q in range(flavor_qubits)}


def bind(template: Template) -> list[QuantumCircuit]:
    """Return one circuit without parameters for each plan.

    IBM does not say whether parameters may stand in a branch, or what a sweep broadcasts.
    """
    circuit = template.circuit
    return [
        circuit.assign_parameters(dict(zip(template.parameters, row, strict=True)))
        for row in template.values.tolist()
    ]
