"""One chunk's events as a Parquet file, with a label that says what it is and what it holds."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NotRequired, TypedDict

import pyarrow as pa
import pyarrow.parquet as pq

from qvps_qiskit.base.atomic import Draft
from qvps_qiskit.events.outcomes import count_outcomes

_KEY = b"qvps"
# Only these are compressed. Momenta are random digits, on which it would just take time.
_REPETITIVE = [
    "event",
    "plan",
    "weight",
    "n_splittings",
    "n_color_splittings",
    "final_flavors.list.element",
    *(f"particles.list.element.{name}" for name in ("pdg_id", "status", "parent", "q2", "z")),
    "particles.list.element.dark_color",
    "particles.list.element.dark_anticolor",
    "showered",
    "group",
    "trials",
    "initial.list.element.species",
    "initial.list.element.slot",
    "text.before",
    "text.attributes",
    "text.after",
]


class Label(TypedDict):
    """A part's metadata.

    Attributes:
        seed: The seed of its run, or None after a merge.
        chunk: Its number in the run.
        tally: What was counted while it was made, by name.
        outcomes: The result of `count_outcomes`. Parts of older formats lack it.
    """

    seed: int | None
    chunk: int
    tally: dict[str, int]
    outcomes: NotRequired[list[list[int]] | None]


def labelled(table: pa.Table, seed: int | None, chunk: int, tally: Mapping[str, int]) -> pa.Table:
    """Return the table with its `Label`."""
    counts = dict(sorted(tally.items()))
    text = json.dumps(Label(seed=seed, chunk=chunk, tally=counts, outcomes=count_outcomes(table)))
    return table.replace_schema_metadata({_KEY: text})


def label(schema: pa.Schema) -> Label:
    """Return what `labelled` wrote."""
    found: Label = json.loads(schema.metadata[_KEY])
    return found


def tally(tables: Iterable[pa.Table]) -> dict[str, int]:
    """Return the counts of some parts, added up."""
    total = Counter[str]()
    for table in tables:
        total.update(label(table.schema)["tally"])
    return dict(+total)


def path_of(folder: Path, chunk: int) -> Path:
    """Return the file of a chunk. Names sort in the order of the events."""
    return folder / "events" / f"part-{chunk:09d}.parquet"


def write(table: pa.Table, path: Path) -> None:
    """Write a part, whole or not at all."""
    draft(table, path).commit()


def draft(table: pa.Table, path: Path) -> Draft:
    """Write a part as far as that takes no waiting for the disk."""
    written = Draft(path)
    with written.writing() as stream:
        pq.write_table(
            table,
            stream,
            compression=dict.fromkeys(_REPETITIVE, "snappy"),
            use_dictionary=False,
            write_statistics=["event"],
            write_page_checksum=True,
        )
    return written
