"""Older run folders, read as today's. Nothing on disk is changed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from qvps_qiskit.backends.backend import UNKNOWN
from qvps_qiskit.events.record import initial_column
from qvps_qiskit.model.partons import FilePartons


def _from_1_to_2(info: dict[str, Any]) -> dict[str, Any]:
    """Version 2 brought extensions, merges, folding, accounts, masses and lifetimes."""
    card = dict(info["card"])
    card["model"] = {"massive": False, "scale": 1.0} | card["model"]
    card["particles"] = {"boson_ctau": 0.0} | card["particles"]
    added: dict[str, Any] = {
        "begun_in_version": 1,
        "earlier": [],
        "merged": [],
        "fold": False,
        "account": None,
        "instance": None,
    }
    return added | info | {"card": card}


def _from_2_to_3(info: dict[str, Any]) -> dict[str, Any]:
    """Version 3 brought the fingerprints of backend objects, and the sum of a file's weights."""
    was_object = info["backend"].startswith("qiskit:")
    lhe = info["lhe"] and {"weight_total": None} | info["lhe"]
    return {"backend_fingerprint": UNKNOWN if was_object else None} | info | {"lhe": lhe}


#: The step that leads on from each version to the next.
_STEPS = {1: _from_1_to_2, 2: _from_2_to_3}


def read_info(info: dict[str, Any]) -> dict[str, Any]:
    """Return run.json with the keys that its version lacked.

    ``format_version`` keeps its value, so a folder that is saved again still has its version.
    Each step must therefore leave alone the keys that it finds.
    """
    for version, step in _STEPS.items():
        if info["format_version"] <= version:
            info = step(info)
    return info


def read_part(
    file: pq.ParquetFile, columns: Sequence[str] | None, info: Mapping[str, Any]
) -> pa.Table:
    """Return some columns of a part, or all."""
    if info["begun_in_version"] > 1 or not info["lhe"]:
        return file.read(columns, use_threads=False)
    # Version 1 kept no text of an LHE file. A later release that finishes such a run does, but
    # half of a file's text is of no use.
    names = [name for name in file.schema_arrow.names if name != "text"]
    table, size = file.read(names, use_threads=False), file.metadata.num_rows
    none = np.zeros(0, dtype=int)
    for name, values in {
        "showered": pa.array(np.ones(size, dtype=bool)),
        "initial": initial_column(
            FilePartons(np.zeros(size + 1, dtype=int), none, none * 0.0, none)
        ),
        "group": pa.array(np.full(size, -1)),
        "trials": pa.array(np.full(size, np.nan)),
        "fingerprint": pa.array(np.zeros(size, dtype=np.uint64)),
    }.items():
        if name not in names:
            table = table.append_column(pa.field(name, values.type, nullable=False), values)
    return table.select([name for name in columns or table.column_names if name != "text"])
