"""Hard events from an LHE file, before and after the shower."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, offsets_of
from qvps_qiskit.events import lorentz
from qvps_qiskit.events.color_flow import color_columns
from qvps_qiskit.events.first_order import MatrixElement
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.events.kinematics import Decays, Tree, recoil
from qvps_qiskit.events.lhe_batch import Column, Info, LheBatch
from qvps_qiskit.events.lhe_systems import Systems
from qvps_qiskit.events.record import (
    COLOR_COUNT,
    MOMENTUM,
    ROW,
    SPIN,
    UNKNOWN_SPIN,
    DarkParticles,
    event_table,
    initial_column,
    list_of,
    struct_of,
)
from qvps_qiskit.events.record_builder import RecordBuilder
from qvps_qiskit.events.starting_scales import StartingScale
from qvps_qiskit.model.partons import FilePartons, InitialState, Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import is_fermion


@dataclass(frozen=True, eq=False)
class LheEvents:
    """A batch of a file's events, ready to shower from the scale ``q2``.

    Systems that fit the card's ``production`` state take it in place of their flavours.
    """

    physics: Physics
    particles: DarkParticles
    path: Path
    batch: LheBatch
    q2: StartingScale
    production: InitialState | None
    matrix_element: MatrixElement

    def __len__(self) -> int:
        return len(self.batch)

    @cached_property
    def _systems(self) -> Systems:
        return Systems(self.path, self.batch, self.particles)

    @cached_property
    def _given(self) -> FilePartons:
        return self._systems.partons(self.q2, self.production)

    @cached_property
    def partons(self) -> Partons:
        return self._given.partons(self.physics, self.production)

    @property
    def stuck(self) -> BoolArray:
        return self._systems.stuck

    @cached_property
    def _parents(self) -> IntArray:
        return self.matrix_element.parents(self._systems.pairs(), self._systems.mother_ids)

    def corrections(self) -> dict[str, int]:
        return self.matrix_element.tally(self._parents[~self.stuck[self._systems.system_event]])

    def take(self, rows: IntArray) -> "LheEvents":
        return replace(self, batch=self.batch.take(rows))

    def complete(
        self, forest: Forest, species: IntArray, rng: np.random.Generator
    ) -> tuple[pa.Table, BoolArray]:
        systems = self._systems
        batch = self.batch
        decays = Decays(systems.parton_system, self._parents, systems.mass)
        tree = Tree.of(forest, species, self.particles.masses, self.physics, decays)
        vectors, fits = self._recoil(tree)
        jets = vectors[..., systems.showered]
        momenta = tree.momenta(jets[:, 0], np.ascontiguousarray(jets[:, 1:]), rng)
        builder = RecordBuilder(tree, momenta, self.particles.ids, batch.offsets, systems.showered)

        passing = np.ones(len(batch.rows), dtype=bool)
        passing[systems.showered] = False
        columns = {"pdg_id": batch.integers(Column.PDG_ID), "status": batch.integers(Column.STATUS)}
        for name, column in [*columns.items(), *zip(MOMENTUM, vectors[:, 0], strict=True)]:
            builder.columns[name][builder.places[passing]] = column[passing]
        builder.columns["parent"][builder.places] = batch.integers(Column.MOTHER1) - 1
        if self.particles.colored:
            builder.add_colors(systems.color_lines(), rng)
        return builder.table(batch.info[:, Info.WEIGHT], **self._carried(showered=True)), fits

    def unshowered(self) -> pa.Table:
        systems = self._systems
        batch = self.batch
        no_splitting = np.full(len(batch.rows), np.nan)
        particles = {
            "pdg_id": batch.integers(Column.PDG_ID),
            "status": batch.integers(Column.STATUS),
            "parent": batch.integers(Column.MOTHER1) - 1,
            "px": batch.rows[:, Column.PX],
            "py": batch.rows[:, Column.PY],
            "pz": batch.rows[:, Column.PZ],
            "energy": batch.rows[:, Column.ENERGY],
            "q2": no_splitting,
            "z": no_splitting,
        }
        if self.physics.rows_by_kinds is None:
            particles[ROW] = np.full(len(batch.rows), -1, dtype=np.int8)
        if self.physics.polarizations:
            particles[SPIN] = np.full(len(batch.rows), UNKNOWN_SPIN, dtype=np.int8)
        more = self._carried(showered=False)
        if self.particles.colored:
            particles |= color_columns(systems.color_lines(), systems.showered, batch.offsets)
            more = {COLOR_COUNT: pa.array(np.zeros(len(self), dtype=np.int32))} | more
        fermions = is_fermion(systems.species)
        counts = np.bincount(systems.event[systems.showered[fermions]], minlength=len(self))
        return event_table(
            batch.info[:, Info.WEIGHT],
            np.zeros(len(self), dtype=np.int32),
            list_of(offsets_of(counts), np.abs(systems.species[fermions]).astype(np.int32)),
            list_of(batch.offsets, struct_of(particles)),
            **more,
        )

    def _carried(self, *, showered: bool) -> dict[str, pa.Array]:
        """Return the columns that only events from a file have."""
        batch = self.batch
        given = self._given
        if not showered:
            given = given._replace(q2=np.zeros_like(given.q2), slot=np.full_like(given.slot, -1))
        details = {
            "pdg_id": batch.integers(Column.PDG_ID),
            "parent2": batch.integers(Column.MOTHER2) - 1,
            "color": batch.integers(Column.COLOR),
            "anticolor": batch.integers(Column.ANTICOLOR),
            "mass": batch.rows[:, Column.MASS],
            "lifetime": batch.rows[:, Column.LIFETIME],
            "spin": batch.rows[:, Column.SPIN],
        }
        hard = {
            "process": batch.info[:, Info.PROCESS].astype(np.int32),
            "scale": batch.info[:, Info.SCALE],
            "alpha_qed": batch.info[:, Info.ALPHA_QED],
            "alpha_qcd": batch.info[:, Info.ALPHA_QCD],
            "particles": list_of(batch.offsets, struct_of(details)),
        }
        weight_offsets = np.arange(len(self) + 1) * batch.weights.shape[1]
        return {
            "weights": list_of(weight_offsets, batch.weights.ravel()),
            "hard": struct_of(hard),
            "showered": pa.array(np.full(len(self), showered)),
            "initial": initial_column(given),
            "group": pa.array(batch.group.astype(np.int64)),
            "trials": pa.array(batch.trials),
            "fingerprint": pa.array(batch.fingerprints()),
            "text": batch.text,
        }

    def _recoil(self, tree: Tree) -> tuple[FloatArray, BoolArray]:
        """Return ``[component, (momentum, n, two transverse axes), particle]``, and which fit."""
        systems = self._systems
        partons = len(tree.jet_mass2)
        mass2 = np.concatenate([tree.jet_mass2, systems.recoiler_mass2])
        factor, fitting = recoil(systems.system, systems.sizes, mass2, systems.mass)
        size = factor[systems.system] * systems.sizes
        energy = np.sqrt(np.maximum(size * size + mass2, 0))
        # A leg that is at rest is taken to point along z.
        direction = np.zeros((3, len(size))) + np.array([[0], [0], [1]])
        np.divide(systems.legs[1:], systems.sizes, out=direction, where=systems.sizes > 0)
        velocity = systems.velocity[:, None, systems.system]

        in_frame = [lorentz.with_time(energy, size * direction), lorentz.with_time(1, -direction)]
        in_frame += [lorentz.with_time(0, axis) for axis in lorentz.perpendiculars(direction)]
        in_lab = lorentz.boost(np.stack(in_frame, axis=1), velocity)
        vectors = np.zeros((4, 4, systems.momenta.shape[1]))
        vectors[:, 0] = systems.momenta
        vectors[..., systems.showered] = in_lab[..., :partons]

        # Recoilers are boosted along their axis by the ratio of their light-cone momenta.
        ratio = ((energy + size) / (systems.legs[0] + systems.sizes))[partons:]
        along = direction[:, partons:] * (ratio - 1 / ratio) / 2
        push = lorentz.with_time((ratio + 1 / ratio) / 2, along)[:, None]
        for followers, against in systems.followers():
            frame = velocity[..., partons + against]
            at_rest = lorentz.boost(vectors[..., followers], lorentz.reverse(frame))
            pushed = lorentz.boost(at_rest, push[..., against])
            vectors[..., followers] = lorentz.boost(pushed, frame)

        fits = np.ones(len(self), dtype=bool)
        fits[systems.event[systems.showered[~fitting[systems.parton_system]]]] = False
        return vectors, fits
