"""The paper's shower to the letter (Sec. IV D), as an instance of the general veto process."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.steppers import Stepper
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.partons import Line, Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import symbol
from qvps_qiskit.model.splittings import Rows
from qvps_qiskit.model.states import Group, Pairs
from qvps_qiskit.schedules.grid import too_coarse
from qvps_qiskit.shower.shower import Shower, round_down
from qvps_qiskit.veto.engine import NO_POOL, VetoCandidates, evolve

# The columns of an address: the pool of states that holds a fermion, its row, and its register.
_POOL, _ROW, _REGISTER = range(3)


class _TracedStep(NamedTuple):
    """One step of many events.

    Attributes:
        candidates: What was tried.
        y: The height of each candidate.
        emitted: Whether it was accepted.
        creators: The candidates that made a pair.
        pairs: The states of those pairs.
        sisters: The k of their antifermions.
    """

    candidates: VetoCandidates
    y: FloatArray
    emitted: BoolArray
    creators: IntArray
    pairs: Pairs
    sisters: IntArray


class StepwiseShower(Shower):
    """Takes one step of every event at a time. Its trace is a list of `_TracedStep`."""

    @classmethod
    def obstacle(cls, physics: Physics, backend: Backend, shots: int) -> str | None:
        if physics.interference and shots > 1:
            return (
                option("shots_per_plan") + ": events cannot share plans, because stepwise has none."
            )
        if physics.interference and backend.stepper() is None:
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

        partons = forest.partons
        steps = []
        groups = [
            (cluster.state, partons.numbers()[nodes].tolist())
            for cluster in partons.clusters
            for nodes in cluster.nodes[partons.event[cluster.nodes[:, 0]] == event]
            if isinstance(cluster.state, Group)
        ]
        wires = dict(enumerate(names.values()))
        for candidates, y, emitted, creators, pairs, sisters in self.trace or ():
            for index in np.flatnonzero(candidates.events == event).tolist():
                k = int(candidates.k[index])
                bases = None
                if candidates.address[index, _POOL] != NO_POOL and candidates.bases is not None:
                    bases = candidates.bases[[index]]
                pair = None
                made = np.flatnonzero(creators == index)
                if len(made):
                    sister = int(sisters[made[0]])
                    pair = (pairs.take(made), sister)
                    wires[k] = symbol(1, flavored=False)
                    wires[sister] = symbol(-1, flavored=False)
                step = TakenStep(
                    k,
                    float(y[index]),
                    float(candidates.z[index]),
                    bool(emitted[index]),
                    candidates.amplitude[[index]],
                    bases,
                    pair,
                )
                steps.append(step)
        lines = [Line(k, name) for k, name in wires.items()]
        return [], stitch_steps(groups, steps, lines, self.physics)

    def __call__(self, partons: Partons, rng: np.random.Generator, shots: int = 1) -> Forest:
        if self.trace is not None:
            self.trace.clear()
        make_stepper = self.backend.stepper()
        assert make_stepper is not None
        stepper = make_stepper(rng)
        events = _Events(self, partons, stepper)
        evolve(events, stepper, rng)
        return events.finish()


def _with_one_more_parton(array: np.ndarray) -> np.ndarray:
    return np.concatenate([array, np.zeros_like(array[:1])])


class _Events:
    """The partons of all events as arrays ``[k, event]``; a parton at height 0 is finished."""

    def __init__(self, shower: StepwiseShower, partons: Partons, stepper: Stepper) -> None:
        self._shower = shower
        self._physics = shower.physics
        self._schedule = shower.schedule
        self._stepper = stepper
        self._forest = Forest(partons)
        self._count = np.bincount(partons.event, minlength=partons.events)
        shape = (max(1, self._count.max()), partons.events)
        self._y: FloatArray = np.zeros(shape)
        self._node: IntArray = np.zeros(shape, dtype=np.intp)
        self._anti = np.zeros(shape, dtype=bool)
        self._address = np.zeros((*shape, 3), dtype=np.intp) + np.array([NO_POOL, 0, 0])
        k = partons.numbers()
        self._y[k, partons.event] = partons.y
        self._node[k, partons.event] = np.arange(len(k))
        self.pools: list[Amplitudes] = []
        for cluster in partons.clusters:
            assert isinstance(cluster.state, Group)
            state = cluster.state.vector()
            at = (k[cluster.nodes], partons.event[cluster.nodes])
            rows, registers = np.indices(cluster.nodes.shape, sparse=False)
            self._address[at] = np.stack(
                [np.full_like(rows, len(self.pools)), rows, registers], axis=2
            )
            self._anti[at] = cluster.state.anti
            self.pools.append(
                np.broadcast_to(state, (len(cluster.nodes), *state.shape)).astype(complex)
            )
        # The last pool holds the pairs that are created.
        self.pools.append(np.zeros((0, *[self._physics.flavors] * 2), dtype=complex))

    def begin_step(self) -> FloatArray | None:
        # A step is taken at its middle, as on the grid.
        self._y -= self._schedule.width / 2
        live = np.nonzero(self._y > 0)
        if not len(live[0]):
            return None
        totals = np.zeros(self._y.shape)
        y = self._y[live]
        fermion, boson = self._schedule.peaks
        totals[live] = np.where(self._address[..., _POOL][live] == NO_POOL, boson(y), fermion(y))
        return totals * self._schedule.width

    def candidates(self, events: IntArray, k: IntArray, rng: np.random.Generator) -> VetoCandidates:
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
        bosons = np.flatnonzero(address[:, _POOL] == NO_POOL)
        z[bosons] = creation.kernel.draw(y[bosons], uniform[bosons])
        rate = creation.kernel.weight(y[bosons], z[bosons]) * creation.trace(y[bosons], z[bosons])
        amplitude[bosons] = np.sqrt(width * rate)[:, None]

        bases = physics.gauge_basis if bases is None else bases
        assert bases is not None
        bases = np.where(self._anti[k, events][:, None, None], bases.conj(), bases)
        return VetoCandidates(events, k, z, amplitude, bases, address)

    def end_step(self, candidates: VetoCandidates, emitted: BoolArray) -> None:
        y = self._y[candidates.k, candidates.events]
        self._y -= self._schedule.width / 2
        by_boson = candidates.address[:, _POOL] == NO_POOL
        self._split(candidates, np.flatnonzero(emitted & ~by_boson), y, self._physics.emissions)
        chosen = np.flatnonzero(emitted & by_boson)
        sisters = self._split(candidates, chosen, y, self._physics.pair_creations)
        pairs = self._physics.pairs(y[chosen], candidates.z[chosen])
        if len(chosen):
            events = candidates.events[chosen]
            rows = len(self.pools[-1]) + np.arange(len(chosen))
            self.pools[-1] = np.concatenate([self.pools[-1], self._stepper.create(pairs)])
            for register, k in enumerate((candidates.k[chosen], sisters)):
                self._address[k, events] = (len(self.pools) - 1, 0, register)
                self._address[k, events, _ROW] = rows
            self._anti[sisters, events] = True
        if self._shower.trace is not None:
            self._shower.trace.append(_TracedStep(candidates, y, emitted, chosen, pairs, sisters))

    def refusal(self, acceptance: float) -> QvpsError:
        return too_coarse(
            acceptance, self._schedule.steps, math.ceil(self._schedule.steps * acceptance)
        )

    def finish(self) -> Forest:
        """Measure every fermion in the mass basis."""
        for pool, states in enumerate(self.pools):
            if len(states):
                at = np.nonzero(self._address[..., _POOL] == pool)
                _, rows, registers = self._address[at].T
                flavors = self._stepper.measure(states)[rows, registers]
                self._forest.end(self._node[at], flavors, self._anti[at])
        return self._forest

    def _split(
        self, candidates: VetoCandidates, chosen: IntArray, y: FloatArray, rows: Rows
    ) -> IntArray:
        """The daughter that takes z keeps the parent's k. Return the k of its sister."""
        events = candidates.events[chosen]
        k = candidates.k[chosen]
        y = y[chosen]
        z = candidates.z[chosen]
        sisters = self._count[events]
        self._count[events] += 1
        if self._count.max() > len(self._y):
            self._y = _with_one_more_parton(self._y)
            self._node = _with_one_more_parton(self._node)
            self._anti = _with_one_more_parton(self._anti)
            self._address = _with_one_more_parton(self._address)
            self._address[-1, :, _POOL] = NO_POOL
        daughters = self._forest.split(rows, rows.first(y.shape), self._node[k, events], y, z)
        for column, nodes, share in zip((k, sisters), daughters, (z, 1 - z), strict=True):
            self._node[column, events] = nodes
            self._y[column, events] = restart(y, share)
        return sisters
