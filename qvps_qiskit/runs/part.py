"""One chunk of a run folder, which any process can read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import pyarrow as pa
import pyarrow.parquet as pq

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.formats import parts
from qvps_qiskit.runs import migration
from qvps_qiskit.runs.info import RunInfo

#: What reading a damaged file can raise.
DAMAGE = (KeyError, TypeError, ValueError, AttributeError, OSError, EOFError, BadZipFile)


@dataclass(frozen=True)
class Part:
    """The chunk ``index``, of so many ``events``, in the ``folder`` whose run.json is ``info``."""

    folder: Path
    info: RunInfo
    index: int
    events: int

    def __call__(self, columns: Sequence[str] | None = None) -> pa.Table:
        """Return some columns, or all, after checking them against their checksums."""
        path = parts.path_of(self.folder, self.index)
        try:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                label = parts.label(file.schema_arrow)
                if (label["seed"], label["chunk"]) != (self.info["seed"], self.index):
                    raise ValueError("it belongs to another run or chunk")
                table = migration.read_part(file, columns, self.info)
                if table.num_rows != self.events:
                    raise ValueError("it has the wrong number of events")
                return table
        except (*DAMAGE, pa.ArrowException) as error:
            if self.info["merged"]:
                cure = "Merge the runs again, into a new folder."
            else:
                cure = (
                    "Move it away and repeat the run's command, which makes just that part again."
                )
            raise QvpsError(
                f"{path} is damaged: {str(error).strip().rstrip('.')}. {cure}"
            ) from None


def selected(table: pa.Table, columns: Sequence[str] | None) -> pa.Table:
    """Return some columns, or all, of a chunk that is in memory."""
    return table if columns is None else table.select(columns)
