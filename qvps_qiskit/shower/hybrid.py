"""The hybrid runner: fermion lines on a backend, bosons on the host, round after round."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from qvps_qiskit.backends.protocol import Bits, Executor, Round
from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.partons import Cluster, Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.schedules.plans import Plans, Schedule, live_steps
from qvps_qiskit.shower.bosons import create_pairs


@dataclass
class HybridShower:
    """Showers partons through plans.

    Attributes:
        physics: The model.
        schedule: Draws the plans.
        executor: Executes them.
        tally: Counts plans, steps, and the steps that were not live and those of them that read 1.
        trace: If not None, it is filled with the plans of the latest shower, each batch with its
            cluster and the shots of a plan.
    """

    physics: Physics
    schedule: Schedule
    executor: Executor
    tally: Counter[str] = field(default_factory=Counter)
    trace: list[tuple[Cluster, Plans, int]] | None = None

    def __call__(self, partons: Partons, rng: np.random.Generator, shots: int = 1) -> Forest:
        """Shower the partons. Each run of ``shots`` events shares its first round's plans."""
        forest = Forest(partons)
        if self.trace is not None:
            self.trace.clear()
        clusters = list(partons.clusters) or create_pairs(forest, self.physics, rng)
        shots = shots if partons.clusters else 1
        while clusters:
            batches = [self.schedule.plan(_every(shots, cluster), rng) for cluster in clusters]
            collect = self.executor.submit(Round(batches, shots, int(rng.integers(2**63))))
            for cluster, plans, bits in zip(clusters, batches, collect(), strict=True):
                self._decode(forest, cluster, plans, _shuffled(bits, rng))
                if self.trace is not None:
                    self.trace.append((cluster, plans, shots))
            clusters, shots = create_pairs(forest, self.physics, rng), 1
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
