"""The hybrid runner: fermion lines on a backend, bosons on the host, round after round."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qvps_qiskit.backends.protocol import Bits, Executor, Round
from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.partons import Cluster, Line, Partons
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.plans import Batch, NamedPlan, Plans, live_steps
from qvps_qiskit.shower.shower import Shower, round_down


class HybridShower(Shower):
    """Showers partons through plans. Its trace has clusters' nodes, their batch and their plans."""

    @cached_property
    def _executor(self) -> Executor:
        return self.backend.executor(self.chunk)

    def chunk_size(self, events: float, groups: Sequence[Group], partons: int, shots: int) -> int:
        group = max(groups, key=lambda item: len(item.anti))
        y = np.full((16, len(group.anti)), self.physics.top)
        pilot = self.schedule.plan(Cluster(group, y.astype(int), y), np.random.default_rng(0))
        steps = max(1.0, pilot.count.mean()) * partons
        held = 4_000_000 / (steps * self.physics.flavors * self._matrix)
        liked = self.backend.plans_per_chunk(self._within_memory(events, groups) / shots, steps)
        return round_down(min(held, liked)) * shots

    def circuits(
        self, forest: Forest, event: int, names: Mapping[int, str]
    ) -> tuple[list[NamedPlan], Any]:
        from qvps_qiskit.circuits.forms import stitch_event

        owner, species = forest.partons.event[forest.roots()], forest.species()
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
            clusters, shots = self._round(forest, clusters, shots, rng), 1
        self._executor.finish()
        self.tally |= self._executor.tally  # The larger counts: the executor keeps totals.
        return forest

    def _round(
        self, forest: Forest, clusters: list[Cluster], shots: int, rng: np.random.Generator
    ) -> list[Cluster]:
        """Shower the clusters, and return those that are left for the next round."""
        batches = [self._plan(every(shots, cluster), rng) for cluster in clusters]
        for cluster, plans, bits in zip(
            clusters, batches, self._run(batches, shots, rng), strict=True
        ):
            self._decode(forest, cluster, plans, bits)
            if self.trace is not None:
                self.trace.append((cluster.nodes, plans, np.arange(len(cluster.nodes)) // shots))
        return self._create_pairs(forest, rng)

    def _recall(
        self, draw: Callable[[], dict[str, Any]], rng: np.random.Generator
    ) -> dict[str, Any]:
        return self._executor.recall(draw, rng)

    def _plan(self, cluster: Cluster, rng: np.random.Generator) -> Plans:
        arrays = self._recall(lambda: self.schedule.plan(cluster, rng).arrays(), rng)
        return Plans(cluster.state, self.physics.frame, **arrays)

    def _run(self, batches: Sequence[Batch], shots: int, rng: np.random.Generator) -> list[Bits]:
        results = self._executor.run(Round(batches, shots, int(rng.integers(2**63))))
        return [self._shuffled(bits, rng) for bits in results] if shots > 1 else results

    def _shuffled(self, bits: Bits, rng: np.random.Generator) -> Bits:
        """Mix each plan's shots: a simulator that branches shots returns them sorted by outcome."""
        shape = bits.flavors.shape[:2]
        order = self._recall(lambda: {"order": np.argsort(rng.random(shape), axis=1)}, rng)["order"]
        at = (np.arange(len(order))[:, None], order)
        return Bits(bits.emitted[at], bits.flavors[at])

    def _decode(self, forest: Forest, cluster: Cluster, plans: Plans, bits: Bits) -> None:
        """Turn bits into splittings."""
        rows, shots = len(cluster.nodes), bits.flavors.shape[1]
        live = live_steps(plans, bits.emitted)
        idle = plans.present[:, None] & ~live
        self.tally["plans"] += len(plans)
        self.tally["steps"] += int(plans.count.sum())
        self.tally["idle_steps"] += int(idle.sum())
        self.tally["idle_ones"] += int((idle & bits.emitted).sum())

        accepted = (live & bits.emitted).reshape(len(plans) * shots, *plans.y.shape[1:])[:rows]
        row, line, step = np.nonzero(accepted)
        rank = np.cumsum(accepted, axis=2)[row, line, step]
        tips: IntArray = cluster.nodes.copy()
        for nth in range(1, rank.max(initial=0) + 1):
            r, k, j = (index[rank == nth] for index in (row, line, step))
            at = (r // shots, k, j)
            tips[r, k] = forest.emit(tips[r, k], plans.y[at], plans.z[at])
        flavors = bits.flavors.reshape(-1, plans.lines)[:rows]
        forest.end(tips, flavors, np.array(cluster.state.anti))


def every(stride: int, cluster: Cluster) -> Cluster:
    """Return the first of each ``stride`` rows."""
    rows = slice(None, None, stride)
    return Cluster(cluster.state.take(rows), cluster.nodes[rows], cluster.y[rows])
