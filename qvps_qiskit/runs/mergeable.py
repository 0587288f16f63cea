"""Whether some runs are samples of one thing, in which nothing counts twice."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from qvps_qiskit.backends.backend import UNKNOWN
from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.cards.resolved import ResolvedCard
from qvps_qiskit.formats.lhe import cross_section
from qvps_qiskit.runs.folder import Folder
from qvps_qiskit.runs.header_physics import header_difference
from qvps_qiskit.runs.identity import CONTENT, EVENTS, SEED, STEPS, difference, identity
from qvps_qiskit.runs.info import SourceInfo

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
        lhe_digest=info["lhe"]["digest"] if info["lhe"] else None,
    )
    return [own]


def require_mergeable(folders: Sequence[Folder]) -> None:
    """Refuse runs that are unfinished, unlike, or in part the same."""
    if not folders:
        raise QvpsError("Give the run folders to merge.")
    # A run whose backend object is unknown would pass for any other, so it is no standard.
    first = min(folders, key=_object_unknown)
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
    if first.info["lhe"]:
        _require_distinct_events(folders)
        _warn_of_shared_files(folders)
    unknown = list(filter(_object_unknown, folders))
    if unknown and len(folders) > 1:
        warn(
            f"{unknown[0].path} was made by an earlier release, which kept only the name of its "
            "backend object. It is merged as if that had the same noise and options as the others."
        )


def _warn_of_shared_files(folders: Sequence[Folder]) -> None:
    """Each seed adds other decays to a file's events, which gives them other fingerprints."""
    cards = [folder.generator.card for folder in folders]
    files = [card.initial_section.lhe for card in cards if card.pythia]
    for path, runs in Counter(file.resolve() for file in files if file).items():
        if runs > 1:
            warn(
                f"{runs} of the runs had Pythia finish the decays of {path}. Unless that file "
                "changed between them, they hold the same collisions, and the merged run's errors "
                "are too small."
            )


def _object_unknown(folder: Folder) -> bool:
    return folder.generator.backend.fingerprint == UNKNOWN


def _counted_twice(one: Folder, other: Folder, what: str) -> QvpsError:
    return QvpsError(
        f"Cannot merge {one.path} and {other.path}: both {what}, which would count twice. "
        "Nothing was written."
    )


def _first_difference(one: Folder, other: Folder) -> str | None:
    our_card = one.generator.card
    their_card = other.generator.card
    # The headers come first, because a card takes its masses and lifetime from there.
    if our_card.lhe and their_card.lhe:
        found = header_difference(our_card.lhe, their_card.lhe)
        if found:
            return found
    ours = _sample_identity(one)
    theirs = _sample_identity(other)
    if our_card.physics.top != their_card.physics.top:
        # The number of steps is chosen for each file's range of scales.
        theirs[STEPS] = ours[STEPS]
    found = difference(ours, theirs)
    if found:
        return found
    return None if _same_functions(our_card, their_card) else "card: the content of its function g"


def _sample_identity(folder: Folder) -> dict[str, object]:
    """Return all that must be the same in runs that are merged."""
    card = folder.generator.card
    keys: dict[str, object] = {"source of events": "an LHE file" if card.lhe else "the card"}
    keys |= identity(folder.generator)
    keys["device"] = folder.info["device"]
    # The seed, the size and the LHE file may differ.
    keys |= {SEED: None, EVENTS: None, CONTENT: card.qasm}
    if card.lhe:
        stated = cross_section.stated_in(card.lhe.header)
        trials = folder.read(0, ["trials"])["trials"][0].as_py()
        keys["answer to whether <init> has a cross-section"] = stated is not None
        keys["answer to whether events have trials"] = bool(np.isfinite(trials))
    return keys


def _same_functions(one: ResolvedCard, other: ResolvedCard) -> bool:
    """Compare where both were sampled. On unlike nodes, a threshold is smeared differently."""
    for ours, theirs in zip(one.tabulated().values(), other.tabulated().values(), strict=True):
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
    # An event that repeats within one file is no sign of a copy. Format version 1 has 0s.
    return values[(counts == 1) & (values != 0)]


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
