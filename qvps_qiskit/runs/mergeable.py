"""Whether some runs are samples of one thing, in which nothing counts twice."""

from collections.abc import Sequence

import numpy as np

from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.base.differences import Opaque, difference
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.setup import Setup
from qvps_qiskit.runs.folder import Folder
from qvps_qiskit.runs.identity import CONTENT, EVENTS, SEED, STEPS, identity
from qvps_qiskit.runs.info import SourceInfo
from qvps_qiskit.runs.superseded import require_current

# Where two stretches of one file overlap, one of them begins inside the other.
_OPENING_EVENTS = 1_000
_SAME_EVENTS = "showered the same events of an LHE file"


def origins(folder: Folder) -> list[SourceInfo]:
    """Return what is kept of each run that a folder was merged from, or of its own run."""
    info = folder.info
    if info["merged"]:
        return info["merged"]
    own = SourceInfo(
        seed=info["seed"],
        events=info["events"],
        inputs_sha256=info["inputs_sha256"],
        lhe_digest=folder.generator.setup.source.digest,
    )
    return [own]


def require_mergeable(folders: Sequence[Folder]) -> None:
    """Refuse runs that are unfinished, unlike, or in part the same."""
    if not folders:
        raise QvpsError("Give the run folders to merge.")
    for folder in folders:
        require_current(folder, "merged")
    first = folders[0]
    by_seed: dict[int | None, Folder] = {}
    by_digest: dict[str | None, Folder] = {}
    for folder in folders:
        if len(folder.present()) < folder.generator.layout.chunks:
            raise QvpsError(f"{folder.path} is not finished. Repeat its command, and then merge.")
        found = _first_difference(first, folder)
        if found:
            raise QvpsError(
                f"Cannot merge {folder.path}: {first.path} has a different "
                + found
                + ". Nothing was written."
            )
        for origin in origins(folder):
            digest = origin["lhe_digest"]
            seed = origin["seed"]
            if digest in by_digest:
                raise _counted_twice(by_digest[digest], folder, _SAME_EVENTS)
            if seed in by_seed:
                raise _counted_twice(
                    by_seed[seed], folder, f"have the seed {seed}, and so its draws"
                )
            by_seed[seed] = folder
            if digest:
                by_digest[digest] = folder
    if "fingerprint" in first.read(0).column_names:
        _require_distinct_events(folders)


def _counted_twice(one: Folder, other: Folder, what: str) -> QvpsError:
    return QvpsError(
        f"Cannot merge {one.path} and {other.path}: both {what}, which would count twice. "
        "Nothing was written."
    )


def _first_difference(one: Folder, other: Folder) -> str | None:
    our_setup = one.generator.setup
    their_setup = other.generator.setup
    # The sources come first, because a card takes its masses and lifetime from a header.
    found = our_setup.source.difference(their_setup.source)
    if found:
        return found
    ours = _sample_identity(one)
    theirs = _sample_identity(other)
    if our_setup.physics.top != their_setup.physics.top:
        # The number of steps is chosen for each file's range of scales.
        theirs[STEPS] = ours[STEPS]
    found = difference(ours, theirs)
    if found or _same_functions(our_setup, their_setup):
        return found
    return "card: the content of its function g"


def _sample_identity(folder: Folder) -> dict[str, object]:
    """Return all that must be the same in runs that are merged."""
    setup = folder.generator.setup
    keys = setup.source.sample_facts(folder.part(0)) | identity(folder.generator)
    keys["device"] = folder.info["device"]
    # The seed, the size and the LHE file may differ.
    return keys | {SEED: None, EVENTS: None, CONTENT: Opaque(setup.qasm)}


def _same_functions(one: Setup, other: Setup) -> bool:
    """Compare where both were sampled. On unlike nodes, a threshold is smeared differently."""
    for ours, theirs in zip(one.tables.values(), other.tables.values(), strict=True):
        nodes = min(ours.log_scales, theirs.log_scales, key=max)
        largest = np.abs(ours.matrices).max(initial=1e-300)
        gaps = np.abs(ours(nodes) - theirs(nodes)).max(axis=(1, 2)) / largest
        share = 1 if one.physics.top == other.physics.top else 0.99
        if np.quantile(gaps, share) > 1e-5:
            return False
    return True


def _fingerprints(folder: Folder, chunk: int) -> IntArray:
    return folder.read(chunk, ["fingerprint"])["fingerprint"].to_numpy()


def _opening_fingerprints(folder: Folder) -> IntArray:
    """Return the fingerprints of the first events of each of a run's stages."""
    first_chunks: dict[int, int] = {}
    for chunk in folder.present():
        first_chunks.setdefault(folder.generator.layout.stage(chunk), chunk)
    openings = [_fingerprints(folder, chunk)[:_OPENING_EVENTS] for chunk in first_chunks.values()]
    values, counts = np.unique(np.concatenate(openings), return_counts=True)
    # An event that repeats within one file is no sign of a copy.
    return values[counts == 1]


def _require_distinct_events(folders: Sequence[Folder]) -> None:
    """Look for the first events of each stage among all events of the other runs."""
    openings = [_opening_fingerprints(folder) for folder in folders]
    known = np.concatenate(openings)
    owners = np.repeat(np.arange(len(folders)), [len(values) for values in openings])
    for number, folder in enumerate(folders):
        for chunk in folder.present():
            in_chunk = np.isin(known, _fingerprints(folder, chunk))
            others = owners[in_chunk & (owners != number)]
            if len(others):
                raise _counted_twice(folders[others[0]], folder, _SAME_EVENTS)
