"""Hard events from the card: one parton along +z, or several balanced in a random plane."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.color_flow import ColorLines, hard_lines
from qvps_qiskit.events.first_order import MatrixElement
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.events.kinematics import Decays, Tree, recoil
from qvps_qiskit.events.lorentz import random_axes, with_time
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.events.record_builder import RecordBuilder
from qvps_qiskit.events.starting_scales import HardPartons
from qvps_qiskit.model.partons import Cluster, InitialState, Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import PHOTON


def _angles(partons: int) -> FloatArray:
    """The partons are spread evenly in their plane, in the card's order."""
    return 2 * np.pi * np.arange(partons) / partons


def built_in_partons(
    sign: IntArray, energy: float, masses: FloatArray, *, massive: bool = False
) -> HardPartons:
    """Return the partons of one event, before it is given an orientation.

    Their ``masses`` enter the rates too if the model is ``massive``.
    """
    angles = _angles(len(sign))
    direction = np.array([np.cos(angles), np.sin(angles), np.zeros(len(sign))])
    momenta = with_time(energy, np.sqrt(np.maximum(energy**2 - masses**2, 0)) * direction)
    return HardPartons(
        np.zeros(len(sign), dtype=int), sign, momenta, masses * np.abs(sign) * massive
    )


class _Jets(NamedTuple):
    """The arguments of `Tree.momenta`, and the events in which the jets fit."""

    momenta: FloatArray
    axes: FloatArray
    fits: BoolArray


@dataclass(frozen=True, eq=False)
class BuiltInEvents:
    """``count`` copies of an initial state, each parton with the given ``energy``."""

    physics: Physics
    particles: DarkParticles
    initial: InitialState
    energy: float
    count: int
    matrix_element: MatrixElement

    def __len__(self) -> int:
        return self.count

    @cached_property
    def partons(self) -> Partons:
        size = len(self.initial)
        y = np.tile(self.initial.y, (self.count, 1))
        nodes = np.arange(self.count * size).reshape(self.count, size)
        clusters = tuple(
            Cluster(group, nodes[:, positions], y[:, positions])
            for group, positions in self.initial.groups
        )
        event = np.repeat(np.arange(self.count), size)
        bosons = nodes[:, list(self.initial.bosons)].ravel()
        kinds = np.full(len(bosons), PHOTON, dtype=np.int8)
        return Partons(self.count, event, y.ravel(), bosons, kinds, clusters)

    @property
    def stuck(self) -> BoolArray:
        return np.zeros(self.count, dtype=bool)

    @property
    def _parents(self) -> IntArray:
        """The kind of decay of each event's one system. It has no mother whose spin is known."""
        is_pair = len(self.initial) == 2 and sorted(self.initial.anti) == [False, True]
        return self.matrix_element.parents(np.full(self.count, is_pair), np.zeros(1, dtype=int))

    def corrections(self) -> dict[str, int]:
        return self.matrix_element.tally(self._parents)

    def unshowered(self) -> pa.Table:
        """All events are alike, so the fault is the card's."""
        raise QvpsError(
            f"After the limit of {limits.SHOWER_ATTEMPTS} showers, the jets of an event are still "
            "too heavy for its energy. Lower initial.q2 or the masses, or raise the energy."
        )

    def take(self, rows: IntArray) -> "BuiltInEvents":
        return replace(self, count=len(rows))

    def complete(
        self, forest: Forest, species: IntArray, rng: np.random.Generator
    ) -> tuple[pa.Table, BoolArray]:
        size = len(self.initial)
        systems = Decays(self.partons.event, self._parents, np.full(self.count, size * self.energy))
        tree = Tree.of(forest, species, self.particles.masses, self.physics, systems)
        jets = self._alone(tree) if size == 1 else self._balanced(tree, rng)
        hard = np.arange(self.count + 1) * size
        momenta = tree.momenta(jets.momenta, jets.axes, rng)
        builder = RecordBuilder(tree, momenta, self.particles.ids, hard, np.arange(hard[-1]))
        if self.particles.colored:
            builder.add_colors(self._color_lines(), rng)
        return builder.table(np.ones(self.count)), jets.fits

    def _color_lines(self) -> ColorLines:
        """All events are joined alike."""
        size = len(self.initial)
        sign = np.zeros(size, dtype=int)
        sign[self.initial.fermions] = np.where(self.initial.anti, -1, 1)
        partons = built_in_partons(sign, self.energy, np.zeros(size))
        first_nodes = size * np.arange(self.count)[:, None]
        lines = hard_lines(partons.system, partons, partons.momenta)
        return ColorLines(*(np.where(line < 0, -1, line + first_nodes).ravel() for line in lines))

    def _alone(self, tree: Tree) -> _Jets:
        """A lone parton keeps its light-cone momentum, and gains mass."""
        mass = self.particles.masses[tree.species[: self.count]]
        plus = self.energy + np.sqrt(self.energy**2 - mass**2)
        minus = tree.jet_mass2 / plus
        zero = np.zeros(self.count)
        momenta = np.array([(plus + minus) / 2, zero, zero, (plus - minus) / 2])
        # The columns are n, which points along −z, and the x and y axes.
        axes = np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1], [-1, 0, 0]])
        fits = np.ones(self.count, dtype=bool)
        return _Jets(momenta, axes[..., None].repeat(self.count, axis=2), fits)

    def _balanced(self, tree: Tree, rng: np.random.Generator) -> _Jets:
        """Several partons keep their directions and the event's energy."""
        size = len(self.initial)
        first, second, normal = random_axes(self.count, rng)
        axes: FloatArray = np.zeros((4, 3, self.count, size))
        axes[0, 0] = 1
        for parton, angle in enumerate(_angles(size)):
            axes[1:, 0, :, parton] = -np.cos(angle) * first - np.sin(angle) * second
            axes[1:, 1, :, parton] = np.cos(angle) * second - np.sin(angle) * first
            axes[1:, 2, :, parton] = normal
        axes = axes.reshape(4, 3, -1)
        event = self.partons.event
        total = np.full(self.count, size * self.energy)
        factor, fits = recoil(event, np.full(len(event), self.energy), tree.jet_mass2, total)
        momentum = np.repeat(factor * self.energy, size)
        energy = np.sqrt(momentum * momentum + tree.jet_mass2)
        return _Jets(with_time(energy, -momentum * axes[1:, 0]), axes, fits)
