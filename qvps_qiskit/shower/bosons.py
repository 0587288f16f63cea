"""Bosons carry no quantum state, so the host evolves them."""

import numpy as np

from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.partons import Cluster
from qvps_qiskit.model.physics import Physics


def create_pairs(forest: Forest, physics: Physics, rng: np.random.Generator) -> list[Cluster]:
    """Evolve the waiting bosons, and return the cluster of pairs that they create, if any."""
    nodes, y = forest.take_bosons()
    table = physics.pair_creation
    left = table.exponent(y) - rng.standard_exponential(len(y))
    (splits,) = np.nonzero(left > 0)
    if not len(splits):
        return []
    y = table.height(left.take(splits))
    z = table.draw_z(y, rng.random(len(y)))
    daughters = np.array(forest.split(nodes.take(splits), y, z, by_fermions=False))
    return [Cluster(physics.pairs(y, z), daughters.T, restart(y, np.array([z, 1 - z])).T)]
