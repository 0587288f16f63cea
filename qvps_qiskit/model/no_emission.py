"""What happens to a fermion's flavour between two emissions, for any model.

Between the heights y and y′ below it, the state is multiplied by the ordered product of
exp(−½ Γ dy), with Γ = Σ ∫dz (P/8π²) G² over the fermion's splittings.
"""

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, Lookup, dagger
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import FERMION
from qvps_qiskit.model.sudakov import integrate_over_heights

_CELLS_AT_A_TIME = 128


def total_exponent(physics: Physics) -> float:
    """Return the Sudakov exponent of a fermion at the top. It is above 0 even if none can emit."""
    table = physics.sudakov(FERMION)
    return float(table.exponent(np.array([physics.top]))[0]) or table.reach


class NoEmission:
    """A table of W, the ordered no-emission matrix from a height down to the floor of its block.

    The fermion's Sudakov exponent is cut into equal ``blocks``, of so many ``cells`` each. A
    *position* is that exponent in units of a block. Within a block, going down from a to b is
    W(b)⁻¹ W(a). Short blocks keep that inverse well conditioned.
    """

    def __init__(self, physics: Physics, blocks: int, cells: int, lowest_pieces: int = 1) -> None:
        """The lowest cell is integrated in ``lowest_pieces``. A rate rises steeply there."""
        total = total_exponent(physics)
        self.blocks = blocks
        #: The exponent that one block holds.
        self.span = total / blocks
        self._cells = cells
        self._physics = physics

        heights = physics.sudakov(FERMION).height(np.linspace(0, total, blocks * cells + 1))
        integrals = np.concatenate(
            [
                integrate_over_heights(self._decay, heights[start : start + _CELLS_AT_A_TIME + 1])
                for start in range(0, len(heights) - 1, _CELLS_AT_A_TIME)
            ]
        )
        if lowest_pieces > 1:
            edges = (
                heights[0] + (heights[1] - heights[0]) * np.linspace(0, 1, lowest_pieces + 1) ** 2
            )
            integrals[0] = integrate_over_heights(self._decay, edges).sum(axis=0)
        size = physics.flavors
        values, vectors = np.linalg.eigh(integrals.reshape(blocks, cells, size, size))
        steps = (vectors * np.exp(-values / 2)[..., None, :]) @ dagger(vectors)
        ordered = np.empty((blocks, cells + 1, size, size), dtype=steps.dtype)
        ordered[:, 0] = np.eye(size)
        for cell in range(cells):
            ordered[:, cell + 1] = ordered[:, cell] @ steps[:, cell]
        ordered = ordered.reshape(-1, size, size)
        self._matrices = Lookup(len(ordered) - 1, ordered)
        self._inverses = Lookup(len(ordered) - 1, np.linalg.inv(ordered))

    def position(self, y: FloatArray) -> FloatArray:
        """Return the position of a height."""
        return self._physics.sudakov(FERMION).exponent(y) / self.span

    def matrix(self, position: FloatArray, block: FloatArray | int) -> Amplitudes:
        """Return W at positions that lie in ``block``, or on its edges."""
        return self._matrices(self._node(position, block))

    def inverse(self, position: FloatArray, block: FloatArray | int) -> Amplitudes:
        """Return W⁻¹ at such positions."""
        return self._inverses(self._node(position, block))

    def _node(self, position: FloatArray, block: FloatArray | int) -> FloatArray:
        """Each block has one node more than it has cells."""
        return position * self._cells + block

    def _decay(self, y: FloatArray) -> Amplitudes:
        terms = []
        for splitting in self._physics.emissions:
            z, weights = splitting.quadrature(y, 32)
            g = splitting.operator(y[:, None], z)
            terms.append(np.einsum("nz,nzij->nij", weights, g @ g))
        return np.sum(terms, axis=0)
