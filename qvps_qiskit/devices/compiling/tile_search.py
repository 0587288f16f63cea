"""Find the places on a device that can run a compiled cluster, and have no qubit in common."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import cache
from itertools import islice

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import Target

from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.circuits.rules import walk
from qvps_qiskit.circuits.tiled import Tiles
from qvps_qiskit.devices.compiling.calibration import Calibration, layout_of

# A tile is used if its error is at most so many times the best one's, or this much more a line.
_ERROR_RATIO = 2
_ERROR_MARGIN = 0.05
# One search visits so many states, and rates so many places, at most.
_SEARCH_STATES = 200_000
_PLACES = 3_000

#: Gives the error of a circuit on some physical qubits.
Rating = Callable[[Sequence[int]], float]


def gate_names(target: Target) -> list[str]:
    """Return the device's standard instructions."""
    return sorted(set(target.operation_names) & set(get_standard_gate_name_mapping()))


def couplings_of(target: Target) -> dict[tuple[int, ...], str]:
    """Return the name of the gate on each ordered pair of qubits that has one."""
    return {
        qubits: name
        for name in gate_names(target)
        for qubits in target.qargs_for_operation_name(name) or ()
        if len(qubits) == 2
    }


def tile_of(circuit: QuantumCircuit, layout: Sequence[int], target: Target) -> Tiles:
    """Return the one tile that a compiled circuit is on, given where its qubits start."""
    gates = {on for item, on, _ in walk(circuit) if item.name != "barrier"}
    passed = sorted({qubit for on in gates for qubit in on} - set(layout))
    qubits = [*layout, *passed]
    couplings = [
        [qubits.index(qubit) for qubit in pair]
        for pair in couplings_of(target)
        if pair in gates or pair[::-1] in gates
    ]
    return Tiles(np.array([qubits]), np.array(couplings, dtype=np.intp).reshape(-1, 2))


def all_work(tiles: Tiles, target: Target) -> bool:
    """Return whether the device still has every coupling and measurement of the tiles."""
    pairs = tiles.qubits[:, tiles.couplings].reshape(-1, 2).tolist()
    qubits = tiles.qubits.ravel().tolist()
    measurable = all(target.instruction_supported("measure", (qubit,)) for qubit in qubits)
    return measurable and set(map(tuple, pairs)) <= set(couplings_of(target))


def rating(
    circuit: QuantumCircuit, tile: IntArray, fermions: int, calibration: Calibration
) -> Rating:
    """Return what rates other places for a circuit that is compiled for one ``tile``.

    The first ``fermions`` positions of a tile hold flavours.
    """
    position = {qubit: place for place, qubit in enumerate(tile.tolist())}
    counts = Counter(
        (item.name, tuple(position[qubit] for qubit in on))
        for item, on, _ in walk(circuit)
        if item.name not in ("rz", "barrier")
    )
    figure = cache(calibration.figure)
    measurement = cache(calibration.measurement)

    def error(qubits: Sequence[int]) -> float:
        total = 0.0
        for (name, places), count in counts.items():
            on = tuple(qubits[place] for place in places)
            if name.startswith("measure") and places[0] >= fermions:
                total += count * measurement(on[0], tuple(qubits[:fermions])).error
            else:
                total += count * figure("error", name, on)
        return total

    return error


def good_tiles(like: Tiles, target: Target, error: Rating, lines: int, gap: int) -> Tiles:
    """Return the tiles with the couplings of ``like`` that are not much worse than the best."""
    found = disjoint_tiles(like, target, error, gap)
    errors = np.array([error(qubits) for qubits in found.qubits.tolist()])
    best = errors.min(initial=np.inf)
    is_good = errors <= max(_ERROR_RATIO * best, best + _ERROR_MARGIN * lines)
    return Tiles(found.qubits[is_good], found.couplings)


def disjoint_tiles(like: Tiles, target: Target, error: Rating, gap: int) -> Tiles:
    """Take the best free place with the couplings of ``like``, until there is none.

    Every path from one tile to another passes through at least ``gap`` other qubits.
    """
    size = like.qubits.shape[1]
    wanted = rx.PyDiGraph()
    wanted.add_nodes_from(range(size))
    wanted.add_edges_from_no_data([(a, b) for a, b in like.couplings.tolist()])
    couplings = couplings_of(target)
    free = {q for q in range(target.num_qubits) if target.instruction_supported("measure", (q,))}
    tiles: list[list[int]] = []
    # A search that is cut short sees only a part of the device, so it is repeated on the rest.
    while True:
        places = _places(wanted, sorted(free), [on for on in couplings if free.issuperset(on)])
        if not places:
            break
        for place in sorted(places, key=error):
            if free.issuperset(place):
                tiles.append(place)
                free.difference_update(_within(gap, place, couplings))
    tiles.sort(key=error)
    return Tiles(np.array(tiles, dtype=np.intp).reshape(-1, size), like.couplings)


def _within(distance: int, place: list[int], couplings: Collection[tuple[int, ...]]) -> set[int]:
    """Return the qubits that are no more than so many couplings away from a place."""
    qubits = set(place)
    for _ in range(distance):
        reached = {qubit for pair in couplings if qubits.intersection(pair) for qubit in pair}
        if reached <= qubits:
            break
        qubits |= reached
    return qubits


def _places(
    wanted: rx.PyDiGraph, qubits: list[int], couplings: list[tuple[int, ...]]
) -> list[list[int]]:
    """Return ways to lay the ``wanted`` couplings on some qubits, in a fixed order."""
    device = rx.PyDiGraph()
    node = dict(zip(qubits, device.add_nodes_from(qubits), strict=True))
    device.add_edges_from_no_data([(node[a], node[b]) for a, b in sorted(couplings)])
    mappings = rx.vf2_mapping(
        device, wanted, subgraph=True, induced=False, id_order=False, call_limit=_SEARCH_STATES
    )
    return sorted(
        [qubits[node] for node in layout_of(mapping)] for mapping in islice(mappings, _PLACES)
    )
