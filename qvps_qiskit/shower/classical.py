"""The classical engine: the limit of infinitely many steps, for every model."""

from functools import partial
from typing import Protocol

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.partons import Cluster, Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.states import sweep
from qvps_qiskit.shower.bosons import create_pairs
from qvps_qiskit.shower.lines import ConventionalLines, FactorisedLines, MatrixLines


class Lines(Protocol):
    """A way to shower many fermion lines at once."""

    def shower(
        self,
        forest: Forest,
        tips: IntArray,
        y: FloatArray,
        amplitudes: Amplitudes,
        rng: np.random.Generator,
    ) -> tuple[IntArray, Amplitudes]:
        """Evolve ``amplitudes[flavor, rest, row]`` from height y and measure the flavour.

        ``tips`` is updated to each line's last node. The result is that of a `LineEvolution`.
        """


class ClassicalShower:
    """Draws each line's history from its reduced state, and applies it to the cluster."""

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        self._lines: Lines
        if not physics.interference:
            self._lines = ConventionalLines(physics)
        elif physics.charges is not None:
            self._lines = FactorisedLines(physics)
        else:
            self._lines = MatrixLines(physics)

    def __call__(self, partons: Partons, rng: np.random.Generator) -> Forest:
        """Shower the partons."""
        forest = Forest(partons)
        clusters = list(partons.clusters) or create_pairs(forest, self._physics, rng)
        while clusters:
            for cluster in clusters:
                sweep(cluster.state, partial(self._line, forest, cluster, rng))
            clusters = create_pairs(forest, self._physics, rng)
        return forest

    def _line(
        self,
        forest: Forest,
        cluster: Cluster,
        rng: np.random.Generator,
        line: int,
        amplitudes: Amplitudes,
    ) -> tuple[IntArray, Amplitudes]:
        tips = cluster.nodes[:, line].copy()
        flavors, rest = self._lines.shower(forest, tips, cluster.y[:, line], amplitudes, rng)
        forest.end(tips, flavors, cluster.state.anti[line])
        return flavors, rest
