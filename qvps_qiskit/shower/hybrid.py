"""The hybrid runner: fermion lines on a backend, bosons on the host, round after round."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qvps_qiskit.backends.protocol import Bits, Executor, Round
from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.partons import Cluster, Line, Partons
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.plans import Batch, NamedPlan, Plans, live_steps
from qvps_qiskit.shower.shower import Shower, round_down


class Traced(NamedTuple):
    """Clusters that were run: their ``nodes[cluster, line]``, their batch, and each one's plan."""

    nodes: IntArray
    batch: Batch
    plan: IntArray


class HybridShower(Shower):
    """Showers partons through plans. Its trace is a list of `Traced`."""

    dynamic = True

    @cached_property
    def _executor(self) -> Executor:
        return self.backend.executor(self.assignment)

    def chunk_size(self, events: float, groups: Sequence[Group], partons: int, shots: int) -> int:
        group = max(groups, key=lambda item: len(item.anti))
        y = np.full((16, len(group.anti)), self.physics.top)
        pilot = self.schedule.plan(Cluster(group, y.astype(int), y), np.random.default_rng(0))
        steps = max(1.0, pilot.count.mean()) * partons
        held = 4_000_000 / (steps * self.physics.flavors * self._columns)
        liked = self.backend.plans_per_chunk(self._within_memory(events, groups) / shots, steps)
        return round_down(min(held, liked)) * shots

    def circuits(
        self, forest: Forest, event: int, names: Mapping[int, str]
    ) -> tuple[list[NamedPlan], Any]:
        from qvps_qiskit.circuits.forms import stitch_event

        owner = forest.partons.event[forest.roots()]
        species = forest.species()
        clusters = [
            (batch.take(rows[[index]]), nodes[index].tolist())
            for nodes, batch, rows in self.trace or ()
            for index in np.flatnonzero(owner[nodes[:, 0]] == event)
        ]
        begun = {node for _, nodes in clusters for node in nodes}
        lines = {
            node: Line(k, names[node], forest.shares(node), abs(int(species[node])) - 1)
            for k, node in enumerate(node for node in names if node in begun)
        }
        plans: list[NamedPlan] = [(plan, [lines[n] for n in nodes]) for plan, nodes in clusters]
        plans.sort(key=lambda plan: min(line.k for line in plan[1]))
        return plans, stitch_event(plans, self.physics)

    def __call__(self, partons: Partons, rng: np.random.Generator, shots: int = 1) -> Forest:
        forest = Forest(partons)
        if self.trace is not None:
            self.trace.clear()
        clusters = list(partons.clusters) or self._create_pairs(forest, rng)
        shots = shots if partons.clusters else 1
        while clusters:
            clusters = self._round(forest, clusters, shots, rng)
            shots = 1
        self._executor.finish()
        self.tally |= self._executor.tally  # The larger counts: the executor keeps totals.
        self.kept |= self._executor.kept
        return forest

    def _round(
        self, forest: Forest, clusters: list[Cluster], shots: int, rng: np.random.Generator
    ) -> list[Cluster]:
        """Shower the clusters, and return those that are left for the next round."""
        batches = [self._plan(every(shots, cluster), rng) for cluster in clusters]
        results = self._run(batches, shots, rng)
        for cluster, plans, bits in zip(clusters, batches, results, strict=True):
            self._decode(forest, cluster, plans, bits)
            if self.trace is not None:
                plan = np.arange(len(cluster.nodes)) // shots
                self.trace.append(Traced(cluster.nodes, plans, plan))
        return self._create_pairs(forest, rng)

    def _recall(
        self, draw: Callable[[], dict[str, Any]], rng: np.random.Generator
    ) -> dict[str, Any]:
        return self._executor.recall(draw, rng)

    def _plan(self, cluster: Cluster, rng: np.random.Generator) -> Plans:
        arrays = self._recall(lambda: self.schedule.plan(cluster, rng).arrays(), rng)
        plans = Plans(cluster.state, self.physics.gauge_basis, **arrays)
        if self.assignment.usage.control:
            shape = (*plans.y.shape, plans.qubits)
            drawn = self._recall(lambda: {"phases": rng.uniform(0, 2 * np.pi, shape)}, rng)
            plans = replace(plans, phases=drawn["phases"])
        return self._executor.completed(plans, rng)

    def _run(self, batches: Sequence[Batch], shots: int, rng: np.random.Generator) -> list[Bits]:
        results = self._executor.run(Round(batches, shots, int(rng.integers(2**63))))
        return [self._shuffled(bits, rng) for bits in results] if shots > 1 else results

    def _shuffled(self, bits: Bits, rng: np.random.Generator) -> Bits:
        """Mix each plan's shots: a simulator that branches shots returns them sorted by outcome."""
        shape = bits.flavors.shape[:2]
        order = self._recall(lambda: {"order": np.argsort(rng.random(shape), axis=1)}, rng)["order"]
        return bits.take((np.arange(len(order))[:, None], order))

    def _decode(self, forest: Forest, cluster: Cluster, plans: Plans, bits: Bits) -> None:
        """Turn bits into splittings."""
        count = len(cluster.nodes)
        shots = bits.flavors.shape[1]
        live = live_steps(plans, bits.emitted)
        idle = plans.present[:, None] & ~live
        read = bits.emitted if plans.negated is None else bits.emitted ^ plans.negated[:, None]
        self.tally["plans"] += len(plans)
        self.tally["steps"] += int(plans.count.sum())
        self.tally["idle_steps"] += int(idle.sum())
        self.tally["idle_ones"] += int((idle & read).sum())
        first_nodes = cluster.nodes[:, 0]
        forest.count_idle_ones(first_nodes, (idle & bits.emitted).sum(axis=(2, 3)).ravel()[:count])
        if bits.factors is not None:
            forest.weigh(first_nodes, bits.factors.ravel()[:count])

        # Each shot of each plan is one copy of the cluster.
        accepted = (live & bits.emitted).reshape(len(plans) * shots, *plans.y.shape[1:])[:count]
        copy, line, step = np.nonzero(accepted)
        rank = np.cumsum(accepted, axis=2)[copy, line, step]
        emissions = self.physics.emissions
        row = emissions.restored(plans.row, plans.y.shape)
        tips: IntArray = cluster.nodes.copy()
        for emission in range(1, rank.max(initial=0) + 1):
            now = rank == emission
            tip = (copy[now], line[now])
            at = (copy[now] // shots, line[now], step[now])
            tips[tip] = forest.emit(emissions, row[at], tips[tip], plans.y[at], plans.z[at])
        flavors = bits.flavors.reshape(-1, plans.lines)[:count]
        forest.end(tips, flavors, np.array(cluster.state.anti))


def every(stride: int, cluster: Cluster) -> Cluster:
    """Return the first of each ``stride`` rows."""
    rows = slice(None, None, stride)
    return Cluster(cluster.state.take(rows), cluster.nodes[rows], cluster.y[rows])
