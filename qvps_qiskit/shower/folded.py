"""The hybrid runner for folded plans, which needs only one round.

Bosons need no device. So the host evolves those of every history that a line may choose, folds the
pairs that they create, and so on down. All are sent at once, and the chosen ones are used.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.partons import Cluster
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.folds import Folds, dimensions, fold, folds_of
from qvps_qiskit.shower.hybrid import HybridShower, every
from qvps_qiskit.shower.shower import pair_cluster, round_down, split_bosons

#: Pairs are sent ahead while a round has at most so many circuits for each that will be used.
MOST_PER_USED = 4


@dataclass(frozen=True, eq=False)
class _Generation:
    """Folded clusters, and the pairs that their histories would create.

    Attributes:
        folds: The batches.
        pair: For each, ``[plan, line, history, emission]``: the boson's pair, or −1.
        y: The height at which each pair is created.
        z: Its share.
        chance: The probability that it is needed, averaged over flavour states.
    """

    folds: list[Folds]
    pair: Sequence[IntArray]
    y: FloatArray
    z: FloatArray
    chance: FloatArray


class FoldedShower(HybridShower):
    """Folds each plan, and sends pairs ahead."""

    def chunk_size(self, events: float, groups: Sequence[Group], partons: int, shots: int) -> int:
        # A fold is small whatever its steps, so a device can take more than memory usually allows.
        plans = self._within_memory(events, groups) / shots * (2 if self.backend.remote else 1)
        held = 10_000_000 / (partons * dimensions(self.physics) * self.physics.flavors**2)
        work = partons * max(4, self._work / 1000)
        return round_down(min(held, self.backend.plans_per_chunk(plans, work))) * shots

    def sample_size(self, events: int) -> int:
        return min(events, max(10, min(2000, int(2e7 / self._work))))

    @property
    def _work(self) -> float:
        """About the arithmetic that folding one line takes."""
        return (self.schedule.steps or 10) * dimensions(self.physics) ** 3

    def _round(
        self, forest: Forest, clusters: list[Cluster], shots: int, rng: np.random.Generator
    ) -> list[Cluster]:
        # Initial bosons differ from event to event, so their pairs cannot share plans.
        clusters = clusters + (self._create_pairs(forest, rng) if shots == 1 else [])
        generations = self._ahead([every(shots, cluster) for cluster in clusters], rng)
        batches = [folds for generation in generations for folds in generation.folds]
        results = iter(self._run(batches, shots, rng))
        # The clusters that came about: their nodes, their plans and their shots.
        real = [(c.nodes, *divmod(np.arange(len(c.nodes)), shots)) for c in clusters]
        for generation in generations:
            found = [
                self._follow(
                    forest, folds, pair, nodes, plan, shot, next(results).flavors[plan, shot]
                )
                for folds, pair, (nodes, plan, shot) in zip(
                    generation.folds, generation.pair, real, strict=True
                )
            ]
            self.tally["used_plans"] += sum(len(np.unique(plan)) for _, plan, _ in real)
            bosons, pairs, shot = np.hstack(found)
            y, z = generation.y[pairs], generation.z[pairs]
            daughters = np.array(forest.split(bosons, y, z, by_fermions=False))
            real = [(daughters.T, pairs, shot)]
        self.tally["plans"] += sum(map(len, batches))
        left = [pair_cluster(self.physics, daughters, y, z)] if len(y) else []
        left += self._create_pairs(forest, rng)
        self.tally["further_rounds"] += bool(left)
        return left

    def _ahead(self, clusters: list[Cluster], rng: np.random.Generator) -> list[_Generation]:
        chances, generations = [np.ones(len(cluster.y)) for cluster in clusters], []
        sent = used = float(sum(map(len, chances)))
        while True:
            generations.append(last := self._generation(clusters, chances, rng))
            sent, used = sent + len(last.y), used + last.chance.sum()
            if not len(last.y) or sent > MOST_PER_USED * used:
                return generations
            nowhere = np.zeros((2, len(last.y)), dtype=np.intp)
            clusters, chances = [pair_cluster(self.physics, nowhere, last.y, last.z)], [last.chance]

    def _generation(
        self, clusters: list[Cluster], chances: list[FloatArray], rng: np.random.Generator
    ) -> _Generation:
        batches, pairs, columns, count = [], [], [], 0
        for cluster, chance in zip(clusters, chances, strict=True):
            folds = folds_of(
                self.physics, cluster, self._recall(partial(fold, self.schedule, cluster, rng), rng)
            )
            possible = folds.chances() * chance[:, None, None]
            emits = np.arange(folds.y.shape[3]) < (folds.emissions * (possible > 0))[..., None]
            at = np.nonzero(emits)
            heights = restart(folds.y[at], 1 - folds.z[at])
            splits, y, z = self._recall(
                partial(split_bosons, self.physics, heights, rng), rng
            ).values()
            at = tuple(index[splits] for index in at)
            pair = np.full(emits.shape, -1, dtype=np.int32)
            pair[at], count = count + np.arange(len(y)), count + len(y)
            batches.append(folds)
            pairs.append(pair)
            columns.append((y, z, possible[at[:3]]))
        return _Generation(batches, pairs, *np.hstack(columns))

    def _follow(
        self,
        forest: Forest,
        folds: Folds,
        pair: IntArray,
        nodes: IntArray,
        plan: IntArray,
        shot: IntArray,
        readings: IntArray,
    ) -> IntArray:
        """Record the chosen histories. Return the bosons that split, their pairs and shots."""
        if self.trace is not None:
            self.trace.append((nodes, folds, plan))
        history, flavors = folds.decode(plan, readings)
        counts = folds.emissions[plan[:, None], np.arange(folds.lines), history]
        tips, found = nodes.copy(), [np.zeros((3, 0), dtype=np.intp)]
        for nth in range(counts.max(initial=0)):
            row, line = np.nonzero(counts > nth)
            at = (plan[row], line, history[row, line], nth)
            tips[row, line], bosons = forest.split(
                tips[row, line], folds.y[at], folds.z[at], by_fermions=True
            )
            found.append(np.array([bosons, pair[at], shot[row]])[:, pair[at] >= 0])
        forest.end(tips, flavors.astype(np.intp), np.array(folds.state.anti))
        return np.hstack(found)
