"""The event record: one Arrow row an event, with its whole tree of particles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, offsets_of
from qvps_qiskit.model.partons import FilePartons
from qvps_qiskit.model.species import BOSONS, CODES, PHOTON

if TYPE_CHECKING:
    import awkward as ak

FINAL = 1
#: The status of a parton that split. Other particles of an LHE file keep theirs.
SPLIT = 11
#: The elementary particles of the Standard Model have ids up to this.
LAST_ELEMENTARY = 25
#: Pythia's Hidden Valley numbers its particles from here.
HIDDEN_VALLEY = 4900000
#: Fermions of the Standard Model that have the same charges.
_FAMILIES = ((1, 3, 5, 7), (2, 4, 6, 8), (11, 13, 15, 17), (12, 14, 16, 18))
#: The column that counts the splittings with a gluon. Only a model with colours has it.
COLOR_COUNT = "n_color_splittings"
#: The column that counts a device's false readings. Only dynamic circuits with noise have it.
IDLE_ONES = "idle_ones"
#: The particles' column with the row of the table by which each split, or −1. A model has it only
#: if the daughters do not tell the row.
ROW = "row"
#: The particles' column with LHE's helicity. Only a model with longitudinal photons has it.
SPIN = "spin"
UNKNOWN_SPIN = 9
MOMENTUM = ("energy", "px", "py", "pz")


class DecayTable(NamedTuple):
    """A particle's decays.

    Attributes:
        width: In GeV.
        channels: Each a branching ratio and PDG ids.
        virtual: If they go through a virtual photon, the same decays by the ranges of its mass.
    """

    width: float
    channels: tuple[tuple[Any, ...], ...]
    virtual: tuple["VirtualPhoton", ...] = ()

    @classmethod
    def of(cls, widths: Mapping[tuple[int, ...], float]) -> "DecayTable":
        """Take the width to each set of products. Those without any are left out."""
        total = sum(widths.values())
        channels = [(width / total, *products) for products, width in widths.items() if width]
        return cls(total, tuple(channels))


class VirtualPhoton(NamedTuple):
    """A flavour's decay to the id ``daughter``, and a photon of ``lowest`` to ``highest`` GeV.

    The ``decays`` are that photon's, with the flavour's partial width.
    """

    daughter: int
    lowest: float
    highest: float
    decays: DecayTable


class DarkBoson(NamedTuple):
    """What a card says of one kind of boson.

    Attributes:
        pdg_id: Its id.
        mass: In GeV.
        ctau: Its mean decay length, in mm.
        decays: Each a branching ratio and ids.
        epsilon: The kinetic mixing from which those two follow, if they do.
        makes_pairs: Whether the model has added its decays to dark fermions to those two.
    """

    pdg_id: int
    mass: float
    ctau: float = 0.0
    decays: tuple[tuple[Any, ...], ...] = ()
    epsilon: float | None = None
    makes_pairs: bool = False


@dataclass(frozen=True, eq=False)
class DarkParticles:
    """The PDG ids and the masses of a model's particles.

    Attributes:
        flavors: The number of flavours.
        ids: The id of each species, or 0 for one that the model lacks. The antifermions' negative
            species count from the end.
        masses: The mass of each species, in GeV.
        bosons: The bosons that the model has, by their kinds.
        flavor_decays: The decays that the model gives its heavier flavours, by their ids. Only
            exports and reports fill them in, since a reweighted run has others.
        fermion_mass_key: The card's key that gives the fermions' masses.
        massive: Whether the masses enter the rates.
    """

    flavors: int
    ids: IntArray
    masses: FloatArray
    bosons: Mapping[int, DarkBoson]
    flavor_decays: Mapping[int, DecayTable] = field(default_factory=dict)
    fermion_mass_key: str = "model.fermion_mass"
    massive: bool = False

    @classmethod
    def of(
        cls, fermions: Sequence[tuple[int, float]], bosons: Mapping[int, DarkBoson]
    ) -> "DarkParticles":
        """Take the id and the mass of each flavour, and each kind of boson."""
        ids = np.zeros(CODES + limits.FLAVORS, dtype=np.int32)
        masses = np.zeros(len(ids))
        for flavor, (pdg_id, mass) in enumerate(fermions, start=1):
            ids[[flavor, -flavor]] = pdg_id, -pdg_id
            masses[[flavor, -flavor]] = mass
        for kind, facts in BOSONS.items():
            boson = bosons.get(kind if facts.polarizes is None else facts.polarizes)
            if boson:
                ids[kind] = boson.pdg_id
                masses[kind] = boson.mass
        return cls(len(fermions), ids, masses, dict(bosons))

    @property
    def colored(self) -> bool:
        """Whether the model has gluons."""
        return any(BOSONS[kind].colored for kind in self.bosons)

    @property
    def photon(self) -> DarkBoson:
        """The dark photon."""
        return self.bosons[PHOTON]

    @property
    def free_bosons(self) -> dict[int, DarkBoson]:
        """The bosons that have no colour, and so can have a mass and decays."""
        return {kind: boson for kind, boson in self.bosons.items() if not BOSONS[kind].colored}

    @property
    def with_mass(self) -> list[int]:
        """The species to which a card gives a mass, without the antifermions."""
        return [*self.free_bosons, *range(1, self.flavors + 1)]

    @property
    def fermion_ids(self) -> list[int]:
        """The id of each mass flavour."""
        return list(self.ids[1 : self.flavors + 1].tolist())

    def mass_key(self, species: int) -> str:
        """Return the card's key for the mass of a species, or say that it has none."""
        if species not in BOSONS:
            return self.fermion_mass_key
        boson = BOSONS[species]
        return f"model.{boson.key}_mass" if boson.key else f"a dark {boson.name} is massless"

    def species(self, pdg_ids: IntArray) -> tuple[IntArray, BoolArray]:
        """Return the species of each id, and which ids are dark at all.

        An id does not tell a polarisation, whose code is higher than its particle's.
        """
        known = np.flatnonzero(self.ids)
        known = known[np.argsort(self.ids[known], kind="stable")]
        known = np.where(known < CODES, known, known - len(self.ids))
        ids = self.ids[known]
        place = np.searchsorted(ids, pdg_ids) % len(ids)
        return known[place], ids[place] == pdg_ids


def disagree(one: float, other: float) -> bool:
    """Tell whether two masses or lifetimes differ by more than a generator's rounding."""
    return abs(one - other) > 1e-3 * max(one, other)


def completed_ids(ids: Sequence[int], flavors: int, boson_id: int | None = None) -> list[int]:
    """Return an id for each flavour: those given, and then others.

    The others are fermions with the charge of the first, as far as the Standard Model has any, and
    then those of Pythia's Hidden Valley.
    """
    alike = [i for family in _FAMILIES if ids and ids[0] in family for i in family]
    first = HIDDEN_VALLEY + 101 + min(len(ids), flavors)
    spare = [*alike, *range(first, first + 3 * flavors)]
    return [*ids, *(i for i in spare if i not in ids and i != boson_id)][:flavors]


def _fields(columns: Mapping[str, pa.Array]) -> list[pa.Field]:
    return [pa.field(name, array.type, nullable=False) for name, array in columns.items()]


def struct_of(columns: Mapping[str, Any]) -> pa.Array:
    """Return an array of records without missing values."""
    arrays = {name: pa.array(values) for name, values in columns.items()}
    return pa.StructArray.from_arrays(list(arrays.values()), fields=_fields(arrays))


def list_of(offsets: IntArray, values: Any) -> pa.Array:
    """Return an array of lists without missing values."""
    items = pa.array(values)
    kind = pa.list_(pa.field("element", items.type, nullable=False))
    return pa.ListArray.from_arrays(offsets.astype(np.int32), items, type=kind)


def flat_columns(lists: pa.ChunkedArray | pa.Array) -> tuple[IntArray, dict[str, Any]]:
    """Return the offsets and the NumPy columns of an array of lists of records."""
    array = lists.combine_chunks() if isinstance(lists, pa.ChunkedArray) else lists
    records = array.flatten()
    columns = {column.name: records.field(column.name).to_numpy() for column in records.type}
    return offsets_of(array.value_lengths().to_numpy()), columns


def count_columns(particles: DarkParticles) -> list[str]:
    """Return the columns that `splitting_counts` needs."""
    return ["n_splittings", COLOR_COUNT] if particles.colored else ["n_splittings"]


def splitting_counts(table: pa.Table) -> IntArray:
    """Return the number of all splittings in each event. Each adds two particles."""
    counts = table["n_splittings"].to_numpy()
    return counts + table[COLOR_COUNT].to_numpy() if COLOR_COUNT in table.column_names else counts


def initial_column(partons: FilePartons) -> pa.Array:
    """Return the column ``initial``."""
    columns = {
        "species": partons.species.astype(np.int32),
        "q2": partons.q2,
        "slot": partons.slot.astype(np.int32),
    }
    return list_of(partons.offsets, struct_of(columns))


def initial_partons(table: pa.Table) -> FilePartons:
    """Return what `initial_column` holds."""
    offsets, columns = flat_columns(table["initial"])
    return FilePartons(offsets, **columns)


def event_table(
    weight: FloatArray,
    splittings: IntArray,
    flavors: pa.Array,
    particles: pa.Array,
    **more: pa.Array,
) -> pa.Table:
    """Return events with the columns that all have, and ``more``."""
    columns = {
        "weight": pa.array(weight),
        "n_splittings": pa.array(splittings),
        "final_flavors": flavors,
        "particles": particles,
        **more,
    }
    return pa.table(list(columns.values()), schema=pa.schema(_fields(columns)))


def to_awkward(table: pa.Table) -> "ak.Array":
    """Return events whose particles behave as `vector` momenta.

    The column ``z`` becomes ``split_z``, because `vector` would take it for a coordinate.
    """
    import awkward as ak
    import vector

    events = ak.from_arrow(table.replace_schema_metadata(None))
    particles = events["particles"]
    fields = {"split_z" if name == "z" else name: particles[name] for name in particles.fields}
    events["particles"] = ak.zip(fields, with_name="Momentum4D")
    return ak.Array(events, behavior=vector.backends.awkward.behavior)
