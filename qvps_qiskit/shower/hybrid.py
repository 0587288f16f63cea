"""The hybrid runner: fermion lines on a backend, bosons on the host, round after round."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qvps_qiskit.backends.protocol import Bits, Executor, Round
from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.partons import Cluster, Partons
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.plans import Plans, live_steps
from qvps_qiskit.shower.shower import Shower, create_pairs, round_down


class HybridShower(Shower):
    """Showers partons through plans. Its trace has each batch, with its cluster and its shots."""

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

    def circuits(self, forest: Forest, event: int) -> tuple[list[Plans], Any]:
        from qvps_qiskit.circuits.stitching import stitch_event

        owner = forest.partons.event[forest.roots()]
        plans = [
            batch.take(np.array([index // shots]))
            for cluster, batch, shots in self.trace or ()
            for index in np.flatnonzero(owner[cluster.nodes[:, 0]] == event)
        ]
        return plans, stitch_event(plans)

    def __call__(self, partons: Partons, rng: np.random.Generator, shots: int = 1) -> Forest:
        forest = Forest(partons)
        if self.trace is not None:
            self.trace.clear()
        clusters = list(partons.clusters) or create_pairs(forest, self.physics, rng)
        shots = shots if partons.clusters else 1
        while clusters:
            batches = [self.schedule.plan(_every(shots, cluster), rng) for cluster in clusters]
            results = self._executor.run(Round(batches, shots, int(rng.integers(2**63))))
            for cluster, plans, bits in zip(clusters, batches, results, strict=True):
                self._decode(forest, cluster, plans, _shuffled(bits, rng))
                if self.trace is not None:
                    self.trace.append((cluster, plans, shots))
            clusters, shots = create_pairs(forest, self.physics, rng), 1
        self.tally |= self._executor.tally  # The larger counts: the executor keeps totals.
        return forest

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


def _every(stride: int, cluster: Cluster) -> Cluster:
    rows = slice(None, None, stride)
    return Cluster(cluster.state.take(rows), cluster.nodes[rows], cluster.y[rows])


def _shuffled(bits: Bits, rng: np.random.Generator) -> Bits:
    """Mix each plan's shots: a simulator that branches shots returns them sorted by outcome."""
    plans, shots, _ = bits.flavors.shape
    if shots == 1:
        return bits
    at = (np.arange(plans)[:, None], np.argsort(rng.random((plans, shots)), axis=1))
    return Bits(bits.emitted[at], bits.flavors[at])
