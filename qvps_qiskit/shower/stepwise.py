"""The paper's shower to the letter (Sec. IV D), as an instance of the general veto process."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.steppers import Stepper
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.events.names import symbol
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.partons import Line, Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.splittings import Rows
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.grid import too_coarse
from qvps_qiskit.shower.shower import Shower, round_down
from qvps_qiskit.veto.engine import NO_POOL, Candidates, evolve


class StepwiseShower(Shower):
    """The trace has each step's candidates, heights and bits, and its pairs with their new k."""

    @classmethod
    def obstacle(cls, physics: Physics, backend: Backend, shots: int) -> str | None:
        if physics.interference and shots > 1:
            return (
                option("shots_per_plan") + ": events cannot share plans, because stepwise has none."
            )
        if physics.interference and not backend.pauses:
            return (
                option("schedule", "stepwise")
                + " needs the host between steps, so it runs on aer and classical only. "
                "Use " + option("schedule", "auto") + "."
            )
        return super().obstacle(physics, backend, shots)

    @staticmethod
    def require_room(group: Group, backend: Backend) -> None:
        what = "The number of entangled qubits"
        limits.require_within(
            group.qubits, limits.STEPWISE_QUBITS, what, ("Use " + option("schedule", "auto") + ".")
        )
        backend.require_room(group)

    def chunk_size(self, events: float, groups: Sequence[Group], partons: int, shots: int) -> int:
        amplitudes = self.physics.flavors ** max(2, *(len(group.anti) for group in groups))
        if self.backend.runs_circuits:
            events = min(events, max(50, 50_000 / self.schedule.steps))
        return round_down(min(events, 1_000_000 / amplitudes))

    def circuits(
        self, forest: Forest, event: int, names: Mapping[int, str]
    ) -> tuple[list[Any], Any]:
        from qvps_qiskit.circuits.stepwise import TakenStep, stitch_steps

        partons, steps = forest.partons, []
        groups = [
            (cluster.state, partons.numbers()[nodes].tolist())
            for cluster in partons.clusters
            for nodes in cluster.nodes[partons.event[cluster.nodes[:, 0]] == event]
            if isinstance(cluster.state, Group)
        ]
        wires = dict(enumerate(names.values()))
        for candidates, y, emitted, split, pairs, sisters in self.trace or ():
            for at in np.argwhere(candidates.events == event):
                boson = candidates.address[at[0], 0] == NO_POOL
                made = np.flatnonzero(split == at[0])
                bases = None if boson or candidates.bases is None else candidates.bases[at]
                pair = (pairs.take(made), int(sisters[made[0]])) if len(made) else None
                k, z = int(candidates.k[at[0]]), float(candidates.z[at[0]])
                fate = float(y[at[0]]), z, bool(emitted[at[0]])
                steps.append(TakenStep(k, *fate, candidates.amplitude[at], bases, pair))
                if pair:
                    wires |= {k: symbol(1, flavored=False), pair[1]: symbol(-1, flavored=False)}
        lines = [Line(k, name) for k, name in wires.items()]
        return [], stitch_steps(groups, steps, lines, self.physics)

    def __call__(self, partons: Partons, rng: np.random.Generator, shots: int = 1) -> Forest:
        if self.trace is not None:
            self.trace.clear()
        stepper = self.backend.stepper(rng)
        events = _Events(self, partons, stepper)
        evolve(events, stepper, rng)
        return events.finish()


def _one_more(array: Any) -> Any:
    return np.concatenate([array, np.zeros_like(array[:1])])


class _Events:
    """The partons of all events as arrays ``[k, event]``; a parton at height 0 is finished."""

    def __init__(self, shower: StepwiseShower, partons: Partons, stepper: Stepper) -> None:
        self._shower, self._physics, self._stepper = shower, shower.physics, stepper
        self._schedule, self._forest = shower.schedule, Forest(partons)
        self._count = np.bincount(partons.event, minlength=partons.events)
        shape = (max(1, self._count.max()), partons.events)
        self._y: FloatArray = np.zeros(shape)
        self._node: IntArray = np.zeros(shape, dtype=np.intp)
        self._anti = np.zeros(shape, dtype=bool)
        self._address = np.zeros((*shape, 3), dtype=np.intp) + np.array([NO_POOL, 0, 0])
        k = partons.numbers()
        self._y[k, partons.event], self._node[k, partons.event] = partons.y, np.arange(len(k))
        self.pools: list[Amplitudes] = []
        for cluster in partons.clusters:
            assert isinstance(cluster.state, Group)
            state, at = cluster.state.vector(), (k[cluster.nodes], partons.event[cluster.nodes])
            rows, registers = np.indices(cluster.nodes.shape, sparse=False)
            self._address[at] = np.stack([0 * rows + len(self.pools), rows, registers], axis=2)
            self._anti[at] = cluster.state.anti
            self.pools.append(
                np.broadcast_to(state, (len(cluster.nodes), *state.shape)).astype(complex)
            )
        self.pools.append(np.zeros((0, *[self._physics.flavors] * 2), dtype=complex))

    def begin_step(self) -> FloatArray | None:
        # A step is taken at its middle, as on the grid.
        self._y -= self._schedule.width / 2
        live = np.nonzero(self._y > 0)
        if not len(live[0]):
            return None
        totals, y = np.zeros(self._y.shape), self._y[live]
        fermion, boson = self._schedule.peaks
        totals[live] = np.where(self._address[..., 0][live] == NO_POOL, boson(y), fermion(y))
        return totals * self._schedule.width

    def candidates(self, events: IntArray, k: IntArray, rng: np.random.Generator) -> Candidates:
        physics = self._physics
        (emission,) = physics.emissions
        (creation,) = physics.pair_creations
        width = self._schedule.width
        y = self._y[k, events]
        address = self._address[k, events]
        uniform = rng.random(len(k))

        # All are first taken for fermions, and then the bosons' entries are replaced.
        z = emission.kernel.draw(y, uniform)
        couplings, bases = physics.diagonalize(emission.operator(y, z))
        amplitude = np.sqrt(width * emission.kernel.weight(y, z))[:, None] * couplings
        bosons = np.flatnonzero(address[:, 0] == NO_POOL)
        z[bosons] = creation.kernel.draw(y[bosons], uniform[bosons])
        rate = creation.kernel.weight(y[bosons], z[bosons]) * creation.trace(y[bosons], z[bosons])
        amplitude[bosons] = np.sqrt(width * rate)[:, None]

        bases = physics.frame if bases is None else bases
        assert bases is not None
        bases = np.where(self._anti[k, events][:, None, None], bases.conj(), bases)
        return Candidates(events, k, z, amplitude, bases, address)

    def end_step(self, candidates: Candidates, emitted: BoolArray) -> None:
        y = self._y[candidates.k, candidates.events]
        self._y -= self._schedule.width / 2
        by_boson = candidates.address[:, 0] == NO_POOL
        self._split(candidates, np.flatnonzero(emitted & ~by_boson), y, self._physics.emissions)
        chosen = np.flatnonzero(emitted & by_boson)
        sisters = self._split(candidates, chosen, y, self._physics.pair_creations)
        pairs = self._physics.pairs(y[chosen], candidates.z[chosen])
        if len(chosen):
            events, rows = candidates.events[chosen], len(self.pools[-1]) + np.arange(len(chosen))
            self.pools[-1] = np.concatenate([self.pools[-1], self._stepper.create(pairs)])
            for register, k in enumerate((candidates.k[chosen], sisters)):
                self._address[k, events] = (len(self.pools) - 1, 0, register)
                self._address[k, events, 1] = rows
            self._anti[sisters, events] = True
        if self._shower.trace is not None:
            self._shower.trace.append((candidates, y, emitted, chosen, pairs, sisters))

    def refusal(self, acceptance: float) -> QvpsError:
        return too_coarse(
            acceptance, self._schedule.steps, math.ceil(self._schedule.steps * acceptance)
        )

    def finish(self) -> Forest:
        """Measure every fermion in the mass basis."""
        for pool, states in enumerate(self.pools):
            if len(states):
                at = np.nonzero(self._address[..., 0] == pool)
                _, rows, registers = self._address[at].T
                flavors = self._stepper.measure(states)[rows, registers]
                self._forest.end(self._node[at], flavors, self._anti[at])
        return self._forest

    def _split(
        self, candidates: Candidates, chosen: IntArray, y: FloatArray, rows: Rows
    ) -> IntArray:
        """The daughter that takes z keeps the parent's k. Return the k of its sister."""
        events, k = candidates.events[chosen], candidates.k[chosen]
        y, z = y[chosen], candidates.z[chosen]
        sisters = self._count[events]
        self._count[events] += 1
        if self._count.max() > len(self._y):
            self._y, self._node, self._anti, self._address = map(
                _one_more, (self._y, self._node, self._anti, self._address)
            )
            self._address[-1, :, 0] = NO_POOL
        daughters = self._forest.split(rows, rows.first(y.shape), self._node[k, events], y, z)
        for column, nodes, share in zip((k, sisters), daughters, (z, 1 - z), strict=True):
            self._node[column, events], self._y[column, events] = nodes, restart(y, share)
        return sisters
