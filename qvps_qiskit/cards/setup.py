"""A `Setup`: all that a run is made with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import pyarrow as pa

from qvps_qiskit.cards.initial_section import Initial
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.cards.physics import top_of
from qvps_qiskit.cards.spec import Spec
from qvps_qiskit.cards.table_fermions import checked_fermions, default_fermions
from qvps_qiskit.cards.variations import ResolvedModel, varied_model
from qvps_qiskit.events.histories import histories_of
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.model.coupling import Tabulated
from qvps_qiskit.model.histories import Histories
from qvps_qiskit.model.multiplicity import expected_splittings
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.states import Group
from qvps_qiskit.sources.protocol import HardSource


@dataclass(frozen=True, eq=False)
class Setup:
    """What `build` makes of a Spec. It holds no function, so it can be sent to a worker.

    Attributes:
        spec: That Spec.
        initial: Its [initial], as a section.
        model: The model of the events.
        variations: The other models that each event gets a weight for.
        particles: Ids, masses and decays.
        source: The hard events.
        qasm: The circuit of the initial state, if the card has one.
    """

    spec: Spec
    initial: Initial
    model: ResolvedModel
    variations: dict[str, ResolvedModel]
    particles: DarkParticles
    source: HardSource
    qasm: str | None

    @property
    def physics(self) -> Physics:
        """The splittings and the tables of the model."""
        return self.model.physics

    @cached_property
    def splittings(self) -> float:
        """An upper estimate of the splittings in an event."""
        return expected_splittings(self.physics, self.source.partons)

    @cached_property
    def groups(self) -> list[Group]:
        """The groups of initial fermions, or a single fermion if the card names none."""
        state = self.source.state
        named = [group for group, _ in state.groups] if state else []
        return named or [Group.definite(self.physics.flavors, 0, anti=False)]

    @property
    def tables(self) -> dict[int, Tabulated]:
        """The tables of the functions g: the model's as 0, and the variations' from 1."""
        couplings = (model.physics.coupling for model in (self.model, *self.variations.values()))
        return {number: g for number, g in enumerate(couplings) if isinstance(g, Tabulated)}

    def up_to(self, q2: float) -> Self:
        """Return the same with tables that reach only the starting scale ``q2``."""
        physics = self.physics.up_to(top_of(q2, self.physics.lambda_d))
        return replace(self, model=replace(self.model, physics=physics))

    def varied(self, other: Model | Mapping[str, Any]) -> ResolvedModel:
        """Return another model for the same events: a whole one, or this with some keys changed."""
        keys = varied_model(self.model.keys, other, self.initial, self.physics.flavors)
        varied = ResolvedModel.of(keys, self.physics.top, self.physics.bosons)
        varied.require_shower()
        return varied

    def table_fermions(self, chosen: Sequence[int] | None = None) -> tuple[int, ...]:
        """Return the fermions of a table: by default all, or the first if there are too many."""
        source = self.source
        if chosen is None:
            named = len(source.state.fermions) if source.state else 1
            return default_fermions(self.physics.flavors, named)
        count = len(source.fixed.fermions) if source.fixed else source.partons
        return checked_fermions(self.physics.flavors, count, chosen)

    def histories(self, table: pa.Table) -> Histories:
        """Return some showered events as the likelihood needs them."""
        partons = self.source.partons_in(table, self.physics)
        return histories_of(table, partons, self.particles, self.physics)
