"""Make one run folder from several."""

import os
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.atomic import write_bytes
from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.base.progress import counted
from qvps_qiskit.cards.resolved import EVENTS_FILE, FRAME_FILE, ResolvedCard
from qvps_qiskit.formats import cross_section, parts
from qvps_qiskit.formats.lhe_header import with_numbers
from qvps_qiskit.formats.lhe_weights import replaced, with_weights_scaled
from qvps_qiskit.formats.lines import joined, spread
from qvps_qiskit.runs.folder import FORMAT_VERSION, INFO_FILE, SOURCES, Folder, write_info
from qvps_qiskit.runs.layout import Layout
from qvps_qiskit.runs.lock import exclusive
from qvps_qiskit.runs.mergeable import origins, require_mergeable


class _Piece(NamedTuple):
    """A run to join, and the factor on its weights."""

    folder: Folder
    factor: float


def merge_folders(folders: Sequence[Folder], output: Path) -> None:
    """Write the joined run beside ``output``, and give it that name once it is whole."""
    require_mergeable(folders)
    merged = [origin for folder in folders for origin in origins(folder)]
    if (output / INFO_FILE).exists() and Folder.open(output).info["merged"] == merged:
        return
    if output.exists() and (not output.is_dir() or any(output.iterdir())):
        raise QvpsError(f"{output} exists. Nothing was changed; choose another --output.")
    output = output.resolve()
    if any(output.is_relative_to(folder.path.resolve()) for folder in folders):
        raise QvpsError(f"{output} lies inside one of the runs. Choose another --output.")
    work = output.with_name(f".{output.name}.merging")
    with exclusive(work):
        try:
            shutil.rmtree(draft := work / "draft", ignore_errors=True)
            _write(folders, merged, draft, output)
            draft.replace(output)
        except OSError as error:
            raise RunStoppedError(
                f"Cannot write {output}: {error.strerror or error}. The runs are as they were; "
                "mend this and repeat the command."
            ) from None
        finally:
            shutil.rmtree(work, ignore_errors=True)


def _write(folders: Sequence[Folder], merged: list[Any], draft: Path, output: Path) -> None:
    # The run with the highest starting scale has tables that serve all.
    lead = max(folders, key=lambda folder: folder.generator.card.physics.top)
    *earlier, last = [stage for folder in folders for stage in folder.generator.stages()]
    stages = tuple((stage["events"], stage["chunk"]) for stage in (*earlier, last))
    layout, tally = Layout(stages, lead.generator.shots_per_plan), Counter[str]()
    pieces = [_Piece(folder, 1.0) for folder in folders]
    errors = [folder.info["step_error"] for folder in folders]
    info = _moved(lead, output) | {"format_version": FORMAT_VERSION, "state": "finished"}
    info |= {"begun_in_version": min(folder.info["begun_in_version"] for folder in folders)}
    info |= {"events": layout.events, "chunk": last["chunk"], "earlier": earlier, "merged": merged}
    info |= {"seed": None, "jobs": [], "step_error": None if None in errors else max(errors)}
    draft.mkdir()
    for name in set(ResolvedCard.FILES) - {EVENTS_FILE}:
        if (lead.path / name).exists():
            shutil.copyfile(lead.path / name, draft / name)
    if lead.generator.card.lhe:
        pieces = _join_files(folders, lead, info, draft)
    for index, table in enumerate(counted(_renumbered(pieces, layout), len)):
        tally.update(counts := parts.label(table.schema)["tally"])
        parts.write(parts.labelled(table, None, index, counts), parts.path_of(draft, index))
    for number, source in enumerate(s for folder in folders for s in _sources(folder)):
        place = Path(SOURCES, str(number))
        shutil.copytree(source.path, draft / place, ignore=shutil.ignore_patterns("events", ".*"))
        write_info(draft / place, _moved(source, output / place))
    write_info(draft, info | {"tally": dict(tally)})


def _sources(folder: Folder) -> list[Folder]:
    numbers = range(len(folder.info["merged"]))
    return [Folder.open(folder.path / SOURCES / str(number)) for number in numbers] or [folder]


def _moved(folder: Folder, to: Path) -> dict[str, Any]:
    """Return run.json as it must read in another place."""
    card = folder.info["card"]
    if lhe := folder.generator.card.sections["initial"].get("lhe"):
        card = card | {
            "initial": card["initial"] | {"lhe": os.path.relpath(Path(lhe).resolve(), to)}
        }
    return folder.info | {"card": card}


def _join_files(
    folders: Sequence[Folder], lead: Folder, info: dict[str, Any], draft: Path
) -> list[_Piece]:
    """Describe the inputs as one file, in ``info`` and in the folder."""
    files = [lhe for folder in folders if (lhe := folder.generator.card.lhe)]
    own, counts = files[folders.index(lead)], [file.events for file in files]
    header = cross_section.combined([file.header for file in files], counts)
    info["lhe"] = info["lhe"] | {
        "header": asdict(header),
        "events": sum(counts),
        "partons": max(file.partons for file in files),
        "systems": np.sum([file.systems for file in files], axis=0).tolist(),
    }
    if own.frame is None:
        return [_Piece(folder, 1.0) for folder in folders]
    write_bytes(draft / FRAME_FILE, with_numbers(own.frame, own.header, header))
    pieces = []
    for folder, file in zip(folders, files, strict=True):
        factor, stated = 1.0, cross_section.stated_in(file.header)
        if stated and cross_section.norm_of(own.frame) == "sum":
            # Each file's weights add up to the cross-section, and so must all of them together.
            weights = (folder.read(i, ["weight"])["weight"].to_numpy() for i in folder.present())
            factor = stated[0] * file.events / sum(counts) / (sum(map(np.nansum, weights)) or 1)
        pieces.append(_Piece(folder, factor))
    return pieces


def _renumbered(pieces: Sequence[_Piece], layout: Layout) -> Iterator[pa.Table]:
    index, in_group = 0, False
    with_text = all(piece.folder.info["begun_in_version"] > 1 for piece in pieces)
    for folder, factor in pieces:
        event, plan = layout.first(index)
        for chunk in folder.present():
            table = folder.read(chunk)
            for name, shift in (("event", event), ("plan", plan)):
                table = replaced(table, name, pa.array(table[name].to_numpy() + shift))
            if folder.info["lhe"]:
                group = table["group"].to_numpy()
                table = replaced(table, "group", pa.array(np.where(group < 0, -1, group + event)))
                if with_text and in_group and not chunk:
                    table = _after_group(table)
                in_group = group[-1] >= 0
            yield table if factor == 1 else with_weights_scaled(table, np.full(len(table), factor))
            index += 1


def _after_group(table: pa.Table) -> pa.Table:
    """Close the event group in which the run before this one ended."""
    before, *rest = (text := table["text"].combine_chunks()).flatten()
    end = spread(pa.array([b"</eventgroup>\n"], before.type), np.zeros(1, dtype=int), len(table))
    fields = [joined(end, before), *rest]
    return replaced(table, "text", pa.StructArray.from_arrays(fields, fields=list(text.type)))
