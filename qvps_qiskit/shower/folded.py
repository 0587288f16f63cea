"""The hybrid runner for folded plans, which needs only one round.

Bosons need no device. So the host evolves those of every history that a line may choose, folds the
pairs that they create, and so on down. All are sent at once, and the chosen ones are used.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.events.forest import Forest, emitted_kinds
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.partons import Cluster
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.folding import fold, folds_of, work_of_a_line
from qvps_qiskit.schedules.folds import Folds, FoldsReadLast
from qvps_qiskit.schedules.histories import dimensions
from qvps_qiskit.shower.cascades import Cascade
from qvps_qiskit.shower.hybrid import HybridShower, Traced, every
from qvps_qiskit.shower.shower import round_down

#: Pairs are sent ahead while a round has at most so many circuits for each that will be used.
MOST_PER_USED = 4


@dataclass(frozen=True, eq=False)
class _Generation:
    """Folded clusters, and what would become of the bosons of their histories.

    Attributes:
        folds: The batches.
        bosons: For each, ``[plan, line, history, emission]``: the boson's number in the cascade.
        cascade: The splittings of all those bosons.
        chance: The probability that each of its pairs is needed, averaged over flavour states.
    """

    folds: list[Folds]
    bosons: list[IntArray]
    cascade: Cascade
    chance: FloatArray


class _Realized(NamedTuple):
    """Clusters that came about: their ``nodes[cluster, line]``, and each one's plan and shot."""

    nodes: IntArray
    plan: IntArray
    shot: IntArray


class _Emitted(NamedTuple):
    """Bosons that came about: their nodes, their numbers in the cascade, and their shots."""

    nodes: IntArray
    bosons: IntArray
    shot: IntArray


def _joined(parts: Sequence[_Emitted]) -> _Emitted:
    return _Emitted(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class FoldedShower(HybridShower):
    """Folds each plan, and sends pairs ahead."""

    dynamic = False

    def chunk_size(self, events: float, groups: Sequence[Group], partons: int, shots: int) -> int:
        # A fold is small whatever its steps, so a device can take more than memory usually allows.
        plans = self._within_memory(events, groups) / shots * (2 if self.backend.remote else 1)
        held = 10_000_000 / (partons * dimensions(self.physics) * self.physics.flavors**2)
        work = partons * max(4, work_of_a_line(self.schedule) / 1000)
        return round_down(min(held, self.backend.plans_per_chunk(plans, work))) * shots

    def sample_size(self, events: int) -> int:
        return min(events, max(10, min(2000, int(2e7 / work_of_a_line(self.schedule)))))

    def _round(
        self, forest: Forest, clusters: list[Cluster], shots: int, rng: np.random.Generator
    ) -> list[Cluster]:
        # Initial bosons differ from event to event, so their pairs cannot share plans.
        if shots == 1:
            clusters = clusters + self._create_pairs(forest, rng)
        generations = self._generations([every(shots, cluster) for cluster in clusters], rng)
        batches = [folds for generation in generations for folds in generation.folds]
        results = iter(self._run(batches, shots, rng))
        self.tally["plans"] += sum(map(len, batches))

        realized = [
            _Realized(cluster.nodes, *divmod(np.arange(len(cluster.nodes)), shots))
            for cluster in clusters
        ]
        for generation in generations:
            found = []
            for folds, bosons, used in zip(
                generation.folds, generation.bosons, realized, strict=True
            ):
                bits = next(results).take((used.plan, used.shot))
                found.append(self._follow(forest, folds, bosons, used, bits.flavors))
                if bits.factors is not None:
                    forest.weigh(used.nodes[:, 0], bits.factors)
                self.tally["used_plans"] += len(np.unique(used.plan))
            emitted = _joined(found)
            cascade = generation.cascade
            pairs = cascade.graft(forest, emitted.nodes, emitted.bosons)
            plan = np.searchsorted(cascade.pair_splittings, pairs.splitting)
            realized = [_Realized(pairs.nodes.T, plan, emitted.shot[pairs.origin])]

        # The pairs of the last generation were not sent ahead.
        left = cascade.clusters(pairs.splitting, pairs.nodes) + self._create_pairs(forest, rng)
        self.tally["further_rounds"] += bool(left)
        return left

    def _generations(self, clusters: list[Cluster], rng: np.random.Generator) -> list[_Generation]:
        """Fold the clusters, and their possible pairs for as long as that is worth sending."""
        chances = [np.ones(len(cluster.y)) for cluster in clusters]
        sent = float(sum(map(len, chances)))
        used = sent
        generations = []
        while True:
            generation = self._generation(clusters, chances, rng)
            generations.append(generation)
            pairs = generation.cascade.pair_splittings
            sent += len(pairs)
            used += generation.chance.sum()
            if not len(pairs) or sent > MOST_PER_USED * used:
                return generations
            no_nodes = np.zeros((2, len(pairs)), dtype=np.intp)
            clusters = generation.cascade.clusters(pairs, no_nodes)
            chances = [generation.chance]

    def _generation(
        self, clusters: list[Cluster], chances: list[FloatArray], rng: np.random.Generator
    ) -> _Generation:
        emissions = self.physics.emissions
        batches = []
        numbers: list[IntArray] = []
        cascades = []
        boson_chances: list[FloatArray] = []
        for cluster, chance in zip(clusters, chances, strict=True):
            drawn = self._recall(partial(fold, self.schedule, cluster, rng), rng)
            folds = folds_of(self.physics, cluster, drawn)
            if self.assignment.usage.mitigate:
                folds = FoldsReadLast(folds.state, folds.gauge_basis, **folds.arrays())
            history_chance = folds.chances() * chance[:, None, None]
            counts = folds.emissions * (history_chance > 0)
            at = np.nonzero(np.arange(folds.y.shape[3]) < counts[..., None])
            kind = emitted_kinds(emissions, emissions.restored(folds.row, folds.y.shape)[at])
            cascades.append(self._cascade(kind, restart(folds.y[at], 1 - folds.z[at]), rng))

            number = np.full(folds.y.shape, -1, dtype=np.int32)
            number[at] = sum(map(len, boson_chances)) + np.arange(len(kind))
            batches.append(folds)
            numbers.append(number)
            boson_chances.append(history_chance[at[:3]])
        cascade = Cascade.join(cascades)
        origins = cascade.origins()[cascade.pair_splittings]
        return _Generation(batches, numbers, cascade, np.concatenate(boson_chances)[origins])

    def _follow(
        self, forest: Forest, folds: Folds, bosons: IntArray, used: _Realized, readings: IntArray
    ) -> _Emitted:
        """Record the histories that were chosen, and return their bosons."""
        if self.trace is not None:
            self.trace.append(Traced(used.nodes, folds, used.plan))
        emissions = self.physics.emissions
        row = emissions.restored(folds.row, folds.y.shape)
        history, flavors = folds.decode(used.plan, readings)
        counts = folds.emissions[used.plan[:, None], np.arange(folds.lines), history]
        tips = used.nodes.copy()
        found = [_Emitted(*np.zeros((3, 0), dtype=np.intp))]
        for emission in range(counts.max(initial=0)):
            cluster, line = np.nonzero(counts > emission)
            at = (used.plan[cluster], line, history[cluster, line], emission)
            tips[cluster, line], nodes = forest.split(
                emissions, row[at], tips[cluster, line], folds.y[at], folds.z[at]
            )
            # Noise can choose a history that has no chance. Its bosons were never evolved.
            evolved = bosons[at] >= 0
            found.append(_Emitted(nodes[evolved], bosons[at][evolved], used.shot[cluster][evolved]))
        forest.end(tips, flavors.astype(np.intp), np.array(folds.state.anti))
        return _joined(found)
