"""The ``[particles]`` section of a card, and the checks of its keys."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, field_validator, model_validator

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.settings import (
    parse_real,
)
from qvps_qiskit.cards.section import Section
from qvps_qiskit.cards.values import (
    Mass,
    PdgId,
    as_list,
    as_signed_id,
)

_LEAST_MIXING = 1e-15
# The widths are of the lowest order in the mixing.
_MOST_MIXING = 0.1


class Particles(Section):
    """The ``[particles]`` section of a card: how event files name the particles, and their decays.

    Args:
        fermion_ids: The PDG id of each flavour. By default 4900101, 4900102, and so on, as in
            Pythia's Hidden Valley.
        boson_id: The PDG id of the dark photon.
        boson_decays: Its decays, each a branching ratio and PDG ids. Pythia carries them out.
        boson_ctau: Its mean decay length in mm. If it is left out, the header of an LHE file may
            give it.
        gluon_id: The PDG id of the dark gluon, in a model with colours.
        epsilon: The dark photon's kinetic mixing with ours, from 1e-15 to 0.1. It gives
            ``boson_decays`` and ``boson_ctau``, which must then be left out.
        scalar_id: The PDG id of the dark scalar, in a model with ``yukawa``.
        scalar_decays: Its decays, as for the photon.
        scalar_ctau: Its mean decay length in mm, likewise.

    Example:
        >>> import qvps_qiskit as qv
        >>> qv.Particles(boson_decays=[[1, 13, -13]], boson_ctau=10).boson_id
        4900022
    """

    prefix: ClassVar[str] = "particles."
    _RIVALS: ClassVar = (({"epsilon"}, {"boson_decays", "boson_ctau"}),)
    fermion_ids: Annotated[tuple[PdgId, ...], BeforeValidator(as_list)] | None = None
    boson_id: PdgId = 4900022
    boson_decays: Any = None
    boson_ctau: Mass = 0.0
    gluon_id: PdgId = 4900021
    epsilon: Mass | None = None
    scalar_id: PdgId = 4900025
    scalar_decays: Any = None
    scalar_ctau: Mass = 0.0

    @field_validator("epsilon")
    @classmethod
    def _small(cls, value: float | None) -> float | None:
        if value is not None and not _LEAST_MIXING <= value <= _MOST_MIXING:
            raise ValueError(f"must be from {_LEAST_MIXING:g} to {_MOST_MIXING:g}")
        return value

    @field_validator("boson_decays", "scalar_decays")
    @classmethod
    def _channels(cls, value: Any) -> Any:
        if value is None:
            return None
        rows = [as_list(row) if not np.isscalar(row) else [] for row in as_list(value)]
        if not rows or not all(3 <= len(row) <= 9 for row in rows):
            raise ValueError(
                "must be rows of a branching ratio and 2 to 8 PDG ids, as [[1, 11, -11]]"
            )
        channels = tuple((parse_real(ratio), *map(as_signed_id, ids)) for ratio, *ids in rows)
        ratios = [channel[0] for channel in channels]
        if min(ratios) < 0 or abs(sum(ratios) - 1) > 1e-4:
            raise ValueError(
                f"the branching ratios must be positive and add up to 1, not {sum(ratios):.6g}"
            )
        return channels

    @model_validator(mode="after")
    def _one_source_of_decays(self) -> Self:
        self._exclusive("epsilon", "boson_decays")
        if "boson_ctau" in self.model_fields_set:
            self._exclusive("epsilon", "boson_ctau")
        return self

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        ids = [*(self.fermion_ids or ()), self.boson_id]
        if len(set(ids)) != len(ids):
            raise QvpsError("particles.fermion_ids: must differ from each other and from boson_id.")
        return self
