"""Older run folders, read as today's. Nothing on disk is changed."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from qvps_qiskit.backends.backend import UNKNOWN
from qvps_qiskit.events.record import IDLE_ONES, initial_column
from qvps_qiskit.model.partons import FilePartons
from qvps_qiskit.runs.info import Record, RunInfo


def _from_1_to_2(info: Record) -> Record:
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


def _from_2_to_3(info: Record) -> Record:
    """Version 3 brought fingerprints of objects, a file's total weight, tiles and mitigation."""
    was_object = info["backend"].startswith("qiskit:")
    lhe = {"weight_total": None} | info["lhe"] if info["lhe"] else None
    added: Record = {
        "backend_fingerprint": UNKNOWN if was_object else None,
        "tiles": 1,
        "mitigate": False,
        "pass_manager_fingerprint": None,
    }
    return added | info | {"lhe": lhe}


def _from_3_to_4(info: Record) -> Record:
    """Version 4 brought control runs."""
    return {"control": False} | info


#: The step that leads on from each version to the next.
_STEPS = {1: _from_1_to_2, 2: _from_2_to_3, 3: _from_3_to_4}


def read_info(info: Record) -> RunInfo:
    """Return run.json with the keys that its version lacked.

    ``format_version`` keeps its value, so a folder that is saved again still has its version.
    Each step must therefore leave alone the keys that it finds.
    """
    for version, step in _STEPS.items():
        if info["format_version"] <= version:
            info = step(info)
    return cast(RunInfo, info)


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
