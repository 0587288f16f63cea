"""The classical engine: the limit of infinitely many steps, for every model."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import NoReturn

import numpy as np

from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.base.arrays import Amplitudes, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.mixing import Mixing
from qvps_qiskit.model.partons import Cluster, Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.states import sweep
from qvps_qiskit.shower.lines import ConventionalLines, DiagonalLines, FactorizedLines, MatrixLines
from qvps_qiskit.shower.shower import Shower

_Lines = ConventionalLines | DiagonalLines | FactorizedLines | MatrixLines
_LINES: dict[Mixing, type[_Lines]] = {
    Mixing.NONE: DiagonalLines,
    Mixing.INCOHERENT: ConventionalLines,
    Mixing.FACTORIZED: FactorizedLines,
    Mixing.FIXED_BASIS: MatrixLines,
    Mixing.TURNING_BASIS: MatrixLines,
}


@lru_cache(maxsize=2)
def _lines(physics: Physics) -> _Lines:
    return _LINES[physics.mixing](physics)


class ClassicalShower(Shower):
    """Draws each line's history from its reduced state, and applies it to the cluster."""

    quick = True

    @classmethod
    def obstacle(cls, physics: Physics, backend: Backend, shots: int) -> str | None:
        return "The classical engine has no plans." if backend.runs_circuits or shots > 1 else None

    def circuits(self, forest: Forest, event: int, names: Mapping[int, str]) -> NoReturn:
        raise QvpsError(
            "The classical engine runs no circuits. Use "
            + option("backend", "aer")
            + ", or the grid or stepwise schedule, for events that have one."
        )

    def __call__(self, partons: Partons, rng: np.random.Generator, shots: int = 1) -> Forest:
        forest = Forest(partons)
        clusters = list(partons.clusters) or self._create_pairs(forest, rng)
        while clusters:
            for cluster in clusters:
                sweep(cluster.state, partial(self._line, forest, cluster, rng))
            clusters = self._create_pairs(forest, rng)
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
        lines = _lines(self.physics)
        flavors, rest = lines.shower(forest, tips, cluster.y[:, line], amplitudes, rng)
        forest.end(tips, flavors, cluster.state.anti[line])
        return flavors, rest
