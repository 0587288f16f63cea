"""Make one run folder from several."""

import filecmp
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.atomic import write_bytes
from qvps_qiskit.base.differences import difference
from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.progress import counted
from qvps_qiskit.cards.spec import relocated
from qvps_qiskit.exports.lhe.weights import with_weights_scaled
from qvps_qiskit.exports.lines import join_columns, scatter
from qvps_qiskit.formats import parts
from qvps_qiskit.formats.columns import with_column
from qvps_qiskit.runs.folder import SOURCES, Folder
from qvps_qiskit.runs.identity import identity
from qvps_qiskit.runs.info import (
    INFO_FILE,
    RunInfo,
    SourceInfo,
    write_info,
)
from qvps_qiskit.runs.layout import Layout
from qvps_qiskit.runs.lock import LOCK_FILES, exclusive
from qvps_qiskit.runs.mergeable import origins, require_mergeable
from qvps_qiskit.runs.own_files import round_files
from qvps_qiskit.sources.lhe import EVENTS_FILE

_DRAFT = "draft"


class _ScaledRun(NamedTuple):
    """A run to join, and the factor on its weights."""

    folder: Folder
    factor: float


def merge_folders(folders: Sequence[Folder], output: Path) -> None:
    """Write the joined run beside ``output``, and give it that name once it is complete.

    If ``output`` already holds this very merge, it is left as it is.
    """
    require_mergeable(folders)
    merged = [origin for folder in folders for origin in origins(folder)]
    output_exists = QvpsError(
        f"{output} exists. Nothing was changed; choose another " + option("output") + "."
    )
    earlier = Folder.open(output) if (output / INFO_FILE).exists() else None
    if earlier is None:
        if output.exists() and (not output.is_dir() or any(output.iterdir())):
            raise output_exists
    elif earlier.info["merged"] != merged:
        raise output_exists
    output = output.resolve()
    if any(output.is_relative_to(folder.path.resolve()) for folder in folders):
        raise QvpsError(
            f"{output} lies inside one of the runs. Choose another " + option("output") + "."
        )
    work = _work_folder(output)
    draft = work / _DRAFT
    with exclusive(work):
        try:
            shutil.rmtree(draft, ignore_errors=True)
            _write(folders, merged, draft, output)
            if earlier is None:
                draft.replace(output)
            elif not _same_run(earlier, Folder.open(draft)):
                raise output_exists
        except OSError as error:
            raise RunStoppedError(
                f"Cannot write {output}: {error.strerror or error}. The runs are as they were; "
                "mend this and repeat the command."
            ) from None
        finally:
            shutil.rmtree(work, ignore_errors=True)


def _work_folder(output: Path) -> Path:
    """Return where the merge is made. It is deleted afterwards, so it must not be the user's."""
    work = output.with_name(f".{output.name}.merging")
    names = {file.name for file in work.iterdir()} if work.is_dir() else set()
    # A draft that we left has a lock beside it.
    ours = {*LOCK_FILES, _DRAFT} if names & LOCK_FILES else set()
    if work.is_file() or not names <= ours:
        raise QvpsError(
            f"The merge needs the name {work}, which holds other files. Nothing was "
            "changed; move them, or choose another " + option("output") + "."
        )
    return work


def _same_run(one: Folder, other: Folder) -> bool:
    """Compare the events too, since a device gives other ones for the same card and seed."""
    if difference(identity(one.generator), identity(other.generator)):
        return False
    names = other.card_files() + [str(parts.path_of(Path(), index)) for index in other.present()]
    _, different, missing = filecmp.cmpfiles(one.path, other.path, names, shallow=False)
    return not different and not missing


def _copy(names: Iterable[str], source: Path, target: Path) -> None:
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / name, target / name)


def _write(folders: Sequence[Folder], merged: list[SourceInfo], draft: Path, output: Path) -> None:
    """Write the merged run into ``draft``, as it must read once that is renamed ``output``."""
    # The run with the highest starting scale has tables that serve all.
    lead = max(folders, key=lambda folder: folder.generator.setup.physics.top)
    info = _merged_info(folders, lead, merged, output)
    draft.mkdir()
    _copy(set(lead.card_files()) - {EVENTS_FILE}, lead.path, draft)
    joined = lead.generator.setup.source.joined([folder.stored_run() for folder in folders])
    info["lhe"] = joined.record
    for name, content in joined.files.items():
        write_bytes(draft / name, content)
    inputs = list(map(_ScaledRun, folders, joined.factors))

    stages = tuple(stage for folder in folders for stage in folder.generator.layout.stages)
    layout = Layout(stages, lead.generator.shots_per_plan)
    tally: Counter[str] = Counter()
    for index, table in enumerate(counted(_renumbered(inputs, layout), len)):
        counts = parts.label(table.schema)["tally"]
        tally.update(counts)
        parts.write(parts.labelled(table, None, index, counts), parts.path_of(draft, index))
    info["tally"] = dict(tally)

    sources = [source for folder in folders for source in folder.origins()]
    for number, source in enumerate(sources):
        place = Path(SOURCES, str(number))
        _copy([*source.card_files(), *round_files(source.path)], source.path, draft / place)
        write_info(draft / place, _moved_info(source, output / place))
    write_info(draft, info)


def _merged_info(
    folders: Sequence[Folder], lead: Folder, merged: list[SourceInfo], output: Path
) -> RunInfo:
    """Return the run.json of ``lead``, changed to describe all the runs."""
    stages = [stage for folder in folders for stage in folder.generator.stages()]
    errors = [folder.info["step_error"] for folder in folders]
    known_errors = [error for error in errors if error is not None]
    return _moved_info(lead, output) | {
        "begun_in_version": min(folder.info["begun_in_version"] for folder in folders),
        "state": "finished",
        "seed": None,
        "events": sum(stage["events"] for stage in stages),
        "chunk": stages[-1]["chunk"],
        "earlier": stages[:-1],
        "merged": merged,
        "step_error": None if None in errors else max(known_errors),
        "jobs": [],
    }


def _moved_info(folder: Folder, destination: Path) -> RunInfo:
    """Return run.json as it must read in another place."""
    return folder.info | {"card": relocated(folder.info["card"], folder.path, destination)}


def _renumbered(inputs: Sequence[_ScaledRun], layout: Layout) -> Iterator[pa.Table]:
    """Yield the chunks of all runs, with events, plans and event groups numbered on."""
    index = 0
    in_group = False
    for folder, factor in inputs:
        event, plan = layout.first(index)
        for chunk in folder.present():
            table = folder.read(chunk)
            for name, shift in (("event", event), ("plan", plan)):
                table = with_column(table, name, pa.array(table[name].to_numpy() + shift))
            if "group" in table.column_names:
                group = table["group"].to_numpy()
                table = with_column(
                    table, "group", pa.array(np.where(group < 0, -1, group + event))
                )
                if in_group and chunk == 0:
                    table = _with_group_closed(table)
                in_group = group[-1] >= 0
            if factor != 1:
                table = with_weights_scaled(table, np.full(len(table), factor))
            yield table
            index += 1


def _with_group_closed(table: pa.Table) -> pa.Table:
    """Close the event group in which the run before this one ended."""
    text = table["text"].combine_chunks()
    before, *rest = text.flatten()
    end = scatter(pa.array([b"</eventgroup>\n"], before.type), np.zeros(1, dtype=int), len(table))
    fields = [join_columns(end, before), *rest]
    return with_column(table, "text", pa.StructArray.from_arrays(fields, fields=list(text.type)))
