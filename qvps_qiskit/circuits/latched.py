"""One template for plans of every shape, for simulators.

Long plans rarely share a shape, and Aer takes over ten times longer to compile a circuit than to
run it. Here the conditions are data too. A spare qubit, turned by 0 or π and measured, spells out
each step's ``resume`` level; an accepted step stores it in the register ``open``; and a head is
live if its level is not below that. Chains are padded with steps of angle zero.

Flavour and emission qubits see exactly the gates of the plain circuit. IBM's rules hold as well,
but the extra measurements would cost a device its coherence.
"""

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr

from qvps_qiskit.base.arrays import Amplitudes, IntArray
from qvps_qiskit.circuits.fragments import Test, branch
from qvps_qiskit.circuits.gates import Angles
from qvps_qiskit.circuits.stitching import ClusterBuilder, Style, Template
from qvps_qiskit.schedules.plans import Plans


def padded_layout(plans: Plans) -> tuple[IntArray, IntArray, int]:
    """Return each step's place among padded chains, each line's chain count, and their length."""
    step = np.arange(plans.width)
    link = (step - np.maximum.accumulate(step * plans.head, axis=2)) * plans.present
    length = int(link.max(initial=0)) + 1
    chain = np.cumsum(plans.head, axis=2) - 1
    return chain * length + link, plans.head.sum(axis=2).max(axis=0), length


def latched(plans: Plans) -> Template:
    """Return a single template that serves all of ``plans``."""
    positions, chains, length = padded_layout(plans)
    where = np.nonzero(plans.present)

    def spread(values: Amplitudes) -> Amplitudes:
        """Move ``values[plan, line, step]`` to their places among the padded chains."""
        shape = (len(plans), plans.lines, chains.max() * length, *values.shape[3:])
        result = np.zeros(shape, dtype=values.dtype)
        result[where[0], where[1], positions[where]] = values[where]
        return result

    amplitude = spread(plans.amplitude)
    resume = spread(plans.resume)
    bases = None if plans.bases is None else spread(plans.bases)
    phases = None if plans.phases is None else spread(plans.phases)

    circuit = QuantumCircuit(name="latched")
    angles = Angles(template=True)
    builder = ClusterBuilder(circuit, plans, chains * length, angles, Style())
    width = max(1, int(chains.max()).bit_length())
    opened = ClassicalRegister(width, "open")
    loaded = ClassicalRegister(width, "next")
    spare = QuantumRegister(2, "emit")
    circuit.add_register(spare, opened, loaded)
    emitter, loader = spare
    # The loader is never reset, so it is flipped wherever it does not hold the wanted digit.
    held = np.zeros(len(plans), dtype=int)

    builder.prepare()
    for line in range(plans.lines):
        bits = builder.bits(line)
        circuit.store(opened, expr.lift(0, expr.lift(opened).type))
        for place, bit in enumerate(bits):
            level, link = divmod(place, length)
            test: Test = expr.lift(bits[place - 1]) if link else expr.less_equal(opened, level)
            with branch(circuit, test if place else None):
                if phases is not None:
                    builder.dephase(line, phases[:, line, place])
                basis = None if bases is None else bases[:, line, place]
                builder.veto(line, amplitude[:, line, place], basis, emitter)
            circuit.measure(emitter, bit)
            circuit.reset(emitter)
            if level + 1 < chains[line]:
                for digit in range(width):
                    wanted = (resume[:, line, place] >> digit) & 1
                    circuit.ry(angles(np.pi * (wanted ^ held)), loader)
                    circuit.measure(loader, loaded[digit])
                    held = wanted
                with branch(circuit, expr.lift(bit)):
                    # Aer moves a store out of a branch that touches no qubit.
                    circuit.id(loader)
                    circuit.store(opened, loaded)
        builder.read_out(line)
    return builder.template(positions)
