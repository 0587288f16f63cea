"""Older run folders, read as today's. No other module knows the number of a format.

An old default becomes a key of the card. Where no key can say what a release did, the run is marked
as superseded. Nothing on disk is changed.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from qvps_qiskit.base.arrays import BoolArray, IntArray, owners_of
from qvps_qiskit.cards.bosons import has_longitudinal
from qvps_qiskit.cards.files import digest_of_contents, read_files
from qvps_qiskit.cards.initial import built_in_q2
from qvps_qiskit.cards.initial_section import Initial, has_lone_pair
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.cards.physics import LOWEST_TOP, coupling_of
from qvps_qiskit.cards.spec import Spec, has_function, model_of_keys, models_of
from qvps_qiskit.cards.values import LARGEST
from qvps_qiskit.events.lhe_batch import Column
from qvps_qiskit.events.record import FINAL, IDLE_ONES, SPLIT, flat_columns, initial_column
from qvps_qiskit.formats.lhe.spool import SavedEvents
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.model.coupling import Tabulated, hermitian
from qvps_qiskit.model.partons import FilePartons
from qvps_qiskit.runs.info import FORMAT_VERSION, Record, RunInfo, Superseded
from qvps_qiskit.sources.lhe import ENVELOPE_FILE, EVENTS_FILE

# What stands for the fingerprint of a backend object that was used before any were kept.
_NO_FINGERPRINT = "unknown"
_RESONANCE = 2


def _from_1_to_2(info: Record, folder: Path) -> Record:
    """Version 2 brought extensions, merges, folding, accounts, masses and lifetimes."""
    card = dict(info["card"])
    card["model"] = {"massive": False, "scale": 1.0} | card["model"]
    card["particles"] = {"boson_ctau": 0.0} | card["particles"]
    added: Record = {
        "begun_in_version": 1,
        "earlier": [],
        "merged": [],
        "fold": False,
        "account": None,
        "instance": None,
    }
    return added | info | {"card": card}


def _from_2_to_3(info: Record, folder: Path) -> Record:
    """Version 3 brought fingerprints of objects, a file's total weight, tiles and mitigation."""
    was_object = info["backend"].startswith("qiskit:")
    lhe = {"weight_total": None} | info["lhe"] if info["lhe"] else None
    added: Record = {
        "backend_fingerprint": _NO_FINGERPRINT if was_object else None,
        "tiles": 1,
        "mitigate": False,
        "pass_manager_fingerprint": None,
    }
    return added | info | {"lhe": lhe}


def _from_3_to_4(info: Record, folder: Path) -> Record:
    """Version 4 brought control runs."""
    return {"control": False} | info


def _from_4_to_5(info: Record, folder: Path) -> Record:
    """Version 5 writes every default out, and keeps no rules of older releases.

    Version 4 still went on with older runs by their own rules, so those depend on the version in
    which a run began.
    """
    begun = info["begun_in_version"]
    card = info["card"]
    defaults: Record = {"loops": 1, "cmw": False, "pairs": True}
    if card["model"].get("colors"):
        defaults["light_flavors"] = len(card["particles"]["fermion_ids"])
    initial = {"matrix_element": "auto"} | card["initial"]
    particles = {"gluon_id": 4900021} | card["particles"]
    lhe = info["lhe"] and info["lhe"] | {"has_text": begun > 1}
    if lhe and begun <= 2:
        initial = {"q2": "energy"} | initial
        if lhe["has_text"] and not particles["boson_ctau"]:
            spectrum = Spectrum.of((folder / ENVELOPE_FILE).read_bytes())
            particles["boson_ctau"] = min(spectrum.decay_length(particles["boson_id"]), LARGEST)
    if begun <= 3 and initial["q2"] == "coherent" and has_lone_pair(Initial(**initial)):
        initial["matrix_element"] = "none"
    spec = {
        "model": defaults | card["model"],
        "initial": initial,
        "particles": particles,
        "variations": {name: defaults | keys for name, keys in card.get("variations", {}).items()},
    }
    models = models_of(cast(Spec, spec))
    is_idle = not any(map(_would_be_longitudinal, models))
    for model in models:
        model["longitudinal"] = is_idle
    info = info | {"card": spec, "lhe": lhe}
    if "pythia" in initial:
        # The hash no longer covers the Pythia card, whose lines are compared by what they do.
        files = read_files(folder, cast(Spec, spec), None)
        tables = cast(Mapping[int, Tabulated], files.functions).values()
        info["inputs_sha256"] = digest_of_contents(files.qasm, lhe["digest"], tables)
    info["superseded"] = next(_changes_since_4(info, folder), None)
    if _starts_as_if_light(info) and not lhe:
        scales = _light_scales(info["card"])
        if len(scales) == 1:
            initial["q2"] = scales.pop()
    return info


def _would_be_longitudinal(keys: Record) -> bool:
    """Tell whether a model would have longitudinal photons today. A function g is taken to mix."""
    if has_function(keys):
        flavors = np.size(keys["fermion_mass"])
        keys = keys | {"g": np.ones((flavors, flavors)).tolist()}
    model = model_of_keys(keys, None)
    return has_longitudinal(model, coupling_of(model, LOWEST_TOP))


def _starts_as_if_light(info: Record) -> bool:
    """Tell whether a run's heavy fermions began at the coherent scale of light ones."""
    model = info["card"]["model"]
    has_mass = np.any(model.get("fermion_mass", 1))
    return bool(model["massive"] and has_mass and info["card"]["initial"]["q2"] == "coherent")


def _light_scales(card: Record) -> set[float]:
    """Return the scales at which the built-in partons of such a run began."""
    masses = {key: card["model"].get(key) for key in ("boson_mass", "fermion_mass")}
    if masses["fermion_mass"] is None:
        masses["fermion_mass"] = np.linalg.eigvalsh(hermitian(card["model"]["mass_matrix"])).max()
    scales = built_in_q2(Initial(**card["initial"]), Model(**masses))
    return {float(f"{scale:.14g}") for scale in scales}


def _changes_since_4(info: Record, folder: Path) -> Iterator[Superseded]:
    """Yield what version 4 could still do for a run and version 5 cannot, the gravest first."""

    def because(reason: str, *, same_rates: bool) -> Superseded:
        sentence = f"This run was begun by a release {reason}."
        return Superseded(reason=sentence, release="0.4.0", same_rates=same_rates)

    begun = info["begun_in_version"]
    model = info["card"]["model"]
    if begun == 1 and info["lhe"]:
        yield because("that kept neither its file's text nor its starting scales", same_rates=False)
    if begun <= 3 and model["massive"] and np.ptp(model["fermion_mass"]):
        yield because("whose rates took the heaviest mass for all flavours", same_rates=False)
    if _starts_as_if_light(info):
        # A file's run has kept each parton's scale, and one number can stand for built-in ones.
        is_known = bool(info["lhe"]) or len(_light_scales(info["card"])) == 1
        yield because("in which heavy fermions began as light ones do", same_rates=is_known)
    if begun <= 3 and model.get("colors"):
        yield because("in which gluons recoiled otherwise", same_rates=True)
    if begun <= 3 and info["card"]["initial"]["q2"] == "coherent" and _has_mediators(info, folder):
        yield because("in which a pair of mediators did not radiate", same_rates=True)
    if info["backend_fingerprint"] == _NO_FINGERPRINT:
        yield because("that kept only the name of its backend object", same_rates=True)
    if info["format_version"] == 1 and info["jobs"] and info["state"] != "finished":
        yield because("that did not keep the random numbers of its jobs", same_rates=True)


def _has_mediators(info: Record, folder: Path) -> bool:
    """Tell whether any hard event that a folder holds has a pair of mediators."""
    if not info["lhe"]:
        return False
    ids = info["card"]["particles"]["fermion_ids"]
    for offsets, pdg_id, status, mother in _held_events(folder):
        is_fermion = np.isin(np.abs(pdg_id), ids) & np.isin(status, (FINAL, SPLIT))
        if _mediator_pairs(offsets, is_fermion, status, mother).any():
            return True
    return False


def _held_events(folder: Path) -> Iterator[tuple[IntArray, IntArray, IntArray, IntArray]]:
    """Yield events as their offsets, and each particle's id, status and mother, counted from 0."""
    if (folder / EVENTS_FILE).exists():
        for batch in SavedEvents(folder / EVENTS_FILE):
            mother = batch.integers(Column.MOTHER1) - 1
            yield (
                batch.offsets,
                batch.integers(Column.PDG_ID),
                batch.integers(Column.STATUS),
                mother,
            )
    names = [f"particles.list.element.{name}" for name in ("pdg_id", "status", "parent")]
    for path in sorted(folder.glob("events/part-*.parquet")):
        # A damaged part is named when its events are read.
        with suppress(OSError, pa.ArrowException), pq.ParquetFile(path) as file:
            offsets, columns = flat_columns(file.read(names)["particles"])
            yield offsets, columns["pdg_id"], columns["status"], columns["parent"]


def _mediator_pairs(
    offsets: IntArray, is_fermion: BoolArray, status: IntArray, mother: IntArray
) -> BoolArray:
    """Return which events have two resonances that each decay to just one dark fermion."""
    event = owners_of(offsets)
    daughters = is_fermion & (mother >= 0)
    fermions = np.bincount((offsets[event] + mother)[daughters], minlength=len(status))
    return np.bincount(event, (status == _RESONANCE) & (fermions == 1)) == 2


#: The step that leads on from each version to the next.
_STEPS = {1: _from_1_to_2, 2: _from_2_to_3, 3: _from_3_to_4, 4: _from_4_to_5}


def migrate(info: Record, folder: Path) -> RunInfo:
    """Return a folder's run.json as today's, but for ``format_version``, which stays that on disk.

    Up to version 4, a folder that was saved again kept its version and gained the newer keys. The
    first three steps must therefore leave alone the keys that they find.
    """
    for version, step in _STEPS.items():
        if info["format_version"] <= version:
            info = step(info, folder)
    return cast(RunInfo, info)


def is_older(info: RunInfo) -> bool:
    """Tell whether a run began in a release whose defaults may have been others."""
    return info["begun_in_version"] < FORMAT_VERSION


def read_part(file: pq.ParquetFile, columns: Sequence[str] | None, info: RunInfo) -> pa.Table:
    """Return some columns of a part, or all."""
    # Parts from before version 4 lack this column, so those that were added later leave it out.
    if columns is None and info["begun_in_version"] < 4 and IDLE_ONES in file.schema_arrow.names:
        columns = [name for name in file.schema_arrow.names if name != IDLE_ONES]
    if info["begun_in_version"] > 1 or not info["lhe"]:
        return file.read(columns, use_threads=False)
    # Version 1 kept no text of an LHE file. A later release that finishes such a run does, but
    # half of a file's text is of no use.
    names = [name for name in file.schema_arrow.names if name != "text"]
    table = file.read(names, use_threads=False)
    for name, values in _columns_since_version_2(file.metadata.num_rows).items():
        if name not in names:
            table = table.append_column(pa.field(name, values.type, nullable=False), values)
    return table.select([name for name in columns or table.column_names if name != "text"])


def _columns_since_version_2(events: int) -> dict[str, pa.Array]:
    """Return neutral values for the columns that version 1 did not keep of an LHE file."""
    no_integers = np.zeros(0, dtype=int)
    offsets = np.zeros(events + 1, dtype=int)
    no_partons = FilePartons(offsets, no_integers, np.zeros(0), no_integers)
    return {
        "showered": pa.array(np.ones(events, dtype=bool)),
        "initial": initial_column(no_partons),
        "group": pa.array(np.full(events, -1)),
        "trials": pa.array(np.full(events, np.nan)),
        "fingerprint": pa.array(np.zeros(events, dtype=np.uint64)),
    }
