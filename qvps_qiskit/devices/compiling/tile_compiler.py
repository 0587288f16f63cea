"""Compile a folded cluster once, copy it to each tile, and join the copies in one circuit."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.transpiler import CouplingMap

from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.circuits.form import Form
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.circuits.gates import Angles
from qvps_qiskit.circuits.readout import ReadoutRows
from qvps_qiskit.circuits.rules import walk
from qvps_qiskit.circuits.stitching import Template
from qvps_qiskit.circuits.tiled import CalibrationRows, OnTiles, TiledFolds, Tiles
from qvps_qiskit.devices.compiling import tile_search
from qvps_qiskit.devices.compiling.calibration import Calibration
from qvps_qiskit.devices.compiling.compiled import Compiled, cache_key
from qvps_qiskit.schedules.folds import Folds
from qvps_qiskit.schedules.plans import Batch


class ClusterCompiler(Protocol):
    """What tiles need of the `Compiler`, which describes these."""

    calibration: Calibration

    def compile(self, plans: Batch) -> tuple[Template, Compiled]: ...

    def logical(self, form: Form) -> Template: ...

    def calibration_for(self, form: Form) -> Calibration: ...

    def checked(self, transpiled: QuantumCircuit, form: Form) -> Compiled: ...

    def costed(self, circuit: QuantumCircuit) -> Compiled: ...


@dataclass(frozen=True, eq=False)
class Copies:
    """One circuit on each tile, all with the same parameters, and all of them ``joined``."""

    each: list[Compiled]
    joined: Compiled


class TileCompiler:
    """The part of a `Compiler` that serves tiled batches. ``gap`` is the profile's `tile_gap`."""

    def __init__(self, compiler: ClusterCompiler, gap: int) -> None:
        self._compiler = compiler
        self._gap = gap
        self._target = compiler.calibration.target
        self._good_tiles: dict[Hashable, Tiles] = {}
        self._copies: dict[Hashable, Copies] = {}

    def tiles(self, folds: Folds, most: int) -> Tiles:
        """Return the best tiles for some folds: so many, or as many as the device has."""
        if most == 1:
            return Tiles.anywhere()
        key = cache_key(form_of(folds))
        if key not in self._good_tiles:
            self._good_tiles[key] = self._search(folds)
        found = self._good_tiles[key]
        return Tiles(found.qubits[:most], found.couplings) if len(found) > 1 else Tiles.anywhere()

    def _search(self, folds: Folds) -> Tiles:
        _, compiled = self._compiler.compile(folds.take(slice(1)))
        if not compiled.layout:
            return Tiles.anywhere()
        calibration = self._compiler.calibration_for(form_of(folds))
        own = tile_search.tile_of(compiled.circuit, compiled.layout, self._target)
        error = tile_search.rating(
            compiled.circuit, own.qubits[0], folds.lines * folds.qubits, calibration
        )
        return tile_search.good_tiles(own, self._target, error, folds.lines, self._gap)

    def compile(self, batch: OnTiles) -> tuple[Template, Compiled]:
        """Return the template of all tiles together."""
        joined = self.copies(batch).joined
        values = self.values(batch).reshape(len(batch), -1)
        return Template(joined.circuit, list(joined.circuit.parameters), values, batch), joined

    def values(self, batch: OnTiles) -> FloatArray:
        """Return the angles as ``[row, tile, parameter]``. All tiles share a calibration's."""
        if isinstance(batch, CalibrationRows):
            return np.where(batch.prepared, np.pi, 0.0)[:, None, None]
        assert isinstance(batch, TiledFolds)
        # A tile that has no plan left repeats the last one.
        template = self._compiler.logical(form_of(batch.folds.take(batch.plan.ravel())))
        kept = template.on(self.copies(batch).each[0].circuit)
        return kept.values.reshape(*batch.plan.shape, -1)

    def copies(self, batch: OnTiles) -> Copies:
        """Return the circuits of a batch."""
        return self._cached(batch.folds, batch.tiles, calibration=batch.calibrates)

    def first_readings(self, folds: Folds, tiles: Tiles) -> IntArray:
        """Return, for each bit of a tile, the first bit that is read from the same qubit."""
        circuit = self._cached(folds, tiles, calibration=False).each[0].circuit
        first_of_qubit: dict[int, int] = {}
        first = np.zeros(circuit.num_clbits, dtype=np.intp)
        for item, qubits, _ in walk(circuit):
            if item.clbits:
                bit = circuit.find_bit(item.clbits[0]).index
                first[bit] = first_of_qubit.setdefault(qubits[0], bit)
        return first

    def _cached(self, folds: Folds, tiles: Tiles, *, calibration: bool) -> Copies:
        places = (tiles.qubits.tobytes(), tiles.couplings.tobytes())
        key = (cache_key(form_of(folds)), places, calibration)
        if key not in self._copies:
            if calibration:
                each = self._calibrations(self._cached(folds, tiles, calibration=False).each)
            else:
                each = self._on_each_tile(folds.take(slice(1)), tiles)
            self._copies[key] = Copies(each, _joined(each, share_angles=calibration))
        return self._copies[key]

    def _on_each_tile(self, folds: Folds, tiles: Tiles) -> list[Compiled]:
        """Compile for the tiles' couplings alone, so that no swap leaves a tile."""
        compiler = self._compiler
        if not tiles.placed:
            return [compiler.compile(folds)[1]]
        form = form_of(folds)
        logical = compiler.logical(form).circuit
        coupling_map = CouplingMap(tiles.couplings.tolist())
        for position in set(range(tiles.qubits.shape[1])) - set(coupling_map.physical_qubits):
            coupling_map.add_physical_qubit(position)
        small = transpile(
            logical,
            basis_gates=tile_search.gate_names(self._target),
            coupling_map=coupling_map if len(tiles.couplings) else None,
            initial_layout=list(range(logical.num_qubits)),
            optimization_level=1,
            seed_transpiler=0,
        )
        places = self._working(tiles, small, folds).qubits.tolist()
        return [compiler.checked(self._moved(small, qubits), form) for qubits in places]

    def _working(self, tiles: Tiles, small: QuantumCircuit, folds: Folds) -> Tiles:
        """Return the tiles, or as many others if the device has since lost a part of them."""
        if tile_search.all_work(tiles, self._target):
            return tiles
        positions = np.arange(tiles.qubits.shape[1])
        fermions = folds.lines * folds.qubits
        calibration = self._compiler.calibration_for(form_of(folds))
        error = tile_search.rating(small, positions, fermions, calibration)
        found = tile_search.disjoint_tiles(tiles, self._target, error, self._gap)
        if len(found) < len(tiles):
            raise QvpsError(
                f"This round began on {len(tiles)} tiles, and the device now has room for only "
                f"{len(found)}. Nothing is lost; repeat the command when its qubits work again."
            )
        warn("The device has lost qubits that this round began on, so it goes on with other tiles.")
        return replace(found, qubits=found.qubits[: len(tiles)])

    def _moved(self, small: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
        circuit = _empty(self._target.num_qubits, small.cregs, small.name)
        circuit.compose(small, qubits, inplace=True)
        return circuit

    def _calibrations(self, each: list[Compiled]) -> list[Compiled]:
        """Return circuits that turn each measured qubit by one angle, and read it the same way."""
        return [self._compiler.costed(_calibration(tile.circuit, self._turn)) for tile in each]

    def compile_readout(self, rows: ReadoutRows) -> tuple[Template, Compiled]:
        """Return the template of the calibration rows for dynamic circuits, which have no tiles."""
        bits = ClassicalRegister(rows.width, "e")
        readings = _empty(self._target.num_qubits, [bits], "calibration")
        qubits = rows.physical.tolist()
        for qubit, name, bit in zip(qubits, rows.instructions, bits, strict=True):
            readings.append(self._target.operation_from_name(str(name)), [qubit], [bit])
        compiled = self._compiler.costed(_calibration(readings, self._turn))
        values = np.where(rows.prepared, np.pi, 0.0)[:, None]
        return Template(compiled.circuit, list(self._turn.parameters), values, rows), compiled

    @cached_property
    def _turn(self) -> QuantumCircuit:
        turn = QuantumCircuit(1)
        turn.ry(Angles(template=True)(np.zeros(0)), 0)
        return transpile(turn, basis_gates=tile_search.gate_names(self._target))


def _empty(qubits: int, registers: Iterable[ClassicalRegister], name: str) -> QuantumCircuit:
    return QuantumCircuit(QuantumRegister(qubits, "q"), *registers, name=name)


def _calibration(compiled: QuantumCircuit, turn: QuantumCircuit) -> QuantumCircuit:
    """A qubit that is read several times in one way is read once, into the first of its bits."""
    circuit = _empty(compiled.num_qubits, compiled.cregs, "calibration")
    visits = [visit for visit in walk(compiled) if visit.instruction.clbits]
    first = {(qubits, item.name): item for item, qubits, _ in reversed(visits)}
    measured = list(dict.fromkeys(qubit for (qubit,), _ in first))
    for qubit in measured:
        circuit.compose(turn, [qubit], inplace=True)
    circuit.barrier(measured)
    for (qubits, _), item in first.items():
        circuit.append(item.operation, qubits, item.clbits)
    return circuit


def _joined(each: list[Compiled], *, share_angles: bool) -> Compiled:
    """Put circuits side by side. Each register holds its bits of one tile after another's."""
    model = each[0].circuit
    registers = [ClassicalRegister(len(each) * own.size, own.name) for own in model.cregs]
    circuit = _empty(model.num_qubits, registers, model.name)
    angles = Angles(template=True)
    for tile, compiled in enumerate(each):
        copy = compiled.circuit
        if not share_angles:
            copy = copy.assign_parameters([angles(np.zeros(0)) for _ in copy.parameters])
        bits = [
            register[tile * own.size + bit]
            for register, own in zip(registers, model.cregs, strict=True)
            for bit in range(own.size)
        ]
        circuit.compose(copy, clbits=bits, inplace=True)
    gates = sum(compiled.two_qubit_gates for compiled in each)
    return Compiled(circuit, gates, max(compiled.seconds for compiled in each))
