"""One chunk's events as a Parquet file that says what it is."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from qvps_qiskit.base.atomic import atomic_file

_KEY = b"qvps"
# Only these are compressed. Momenta are random digits, on which it would just take time.
_REPETITIVE = [
    *("event", "plan", "weight", "n_splittings", "final_flavors.list.element"),
    *(f"particles.list.element.{name}" for name in ("pdg_id", "status", "parent", "q2", "z")),
    *(
        "showered",
        "group",
        "trials",
        "initial.list.element.species",
        "initial.list.element.slot",
        "text.before",
        "text.attributes",
        "text.after",
    ),
]


def labelled(table: pa.Table, seed: int | None, chunk: int, tally: Mapping[str, int]) -> pa.Table:
    """Return the table with its origin and its counts in the metadata."""
    label = {"seed": seed, "chunk": chunk, "tally": dict(sorted(tally.items()))}
    return table.replace_schema_metadata({_KEY: json.dumps(label)})


def label(schema: pa.Schema) -> dict[str, Any]:
    """Return what `labelled` wrote."""
    return dict(json.loads(schema.metadata[_KEY]))


def tally(tables: Iterable[pa.Table]) -> dict[str, int]:
    """Return the counts of some parts, added up."""
    return dict(sum((Counter(label(table.schema)["tally"]) for table in tables), Counter()))


def path_of(folder: Path, chunk: int) -> Path:
    """Return the file of a chunk. Names sort in the order of the events."""
    return folder / "events" / f"part-{chunk:09d}.parquet"


def write(table: pa.Table, path: Path) -> None:
    """Write a part, whole or not at all."""
    with atomic_file(path) as stream:
        pq.write_table(
            table,
            stream,
            compression=dict.fromkeys(_REPETITIVE, "snappy"),
            use_dictionary=False,
            write_statistics=["event"],
            write_page_checksum=True,
        )
