"""Whether some runs are samples of one thing, in which nothing counts twice."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qvps_qiskit.backends.backend import UNKNOWN
from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.cards.resolved import ResolvedCard
from qvps_qiskit.formats import cross_section
from qvps_qiskit.runs.folder import Folder
from qvps_qiskit.runs.header_physics import header_difference
from qvps_qiskit.runs.identity import CONTENT, EVENTS, SEED, STEPS, difference, identity

# Where two stretches of one file overlap, one of them begins inside the other.
_OPENING_EVENTS = 1_000


def origins(folder: Folder) -> list[dict[str, Any]]:
    """Return what is kept of each of the runs that a folder was made of."""
    info = folder.info
    own = {"seed": info["seed"], "events": info["events"], "inputs_sha256": info["inputs_sha256"]}
    return info["merged"] or [own | {"lhe_digest": info["lhe"] and info["lhe"]["digest"]}]


def require_mergeable(folders: Sequence[Folder]) -> None:
    """Refuse runs that are unfinished, unlike, or in part the same."""
    if not folders:
        raise QvpsError("Give the run folders to merge.")
    # A run whose backend object is unknown would pass for any other, so it is no standard.
    first = min(folders, key=_object_unknown)
    seen: dict[tuple[str, Any], Folder] = {}
    for folder in folders:
        if len(folder.present()) < folder.generator.layout.chunks:
            raise QvpsError(f"{folder.path} is not finished. Repeat its command, and then merge.")
        if found := _first_difference(first, folder):
            raise QvpsError(
                f"Cannot merge {folder.path}: {first.path} has a different "
                + found
                + ". Nothing was written."
            )
        for origin in origins(folder):
            if earlier := seen.get(("lhe", origin["lhe_digest"])):
                raise _twice(earlier, folder, "showered the same events of an LHE file")
            if earlier := seen.get(("seed", origin["seed"])):
                raise _twice(earlier, folder, f"have the seed {origin['seed']}, and so its draws")
            seen["seed", origin["seed"]] = seen["lhe", origin["lhe_digest"] or "none"] = folder
    if first.info["lhe"]:
        _require_distinct_events(folders)
    unknown = list(filter(_object_unknown, folders))
    if unknown and len(folders) > 1:
        warn(
            f"{unknown[0].path} was made by an earlier release, which kept only the name of its "
            "backend object. It is merged as if that had the same noise and options as the others."
        )


def _object_unknown(folder: Folder) -> bool:
    return folder.generator.backend.fingerprint == UNKNOWN


def _twice(one: Folder, other: Folder, what: str) -> QvpsError:
    return QvpsError(
        f"Cannot merge {one.path} and {other.path}: both {what}, which would count twice. "
        "Nothing was written."
    )


def _first_difference(one: Folder, other: Folder) -> str | None:
    our_card = one.generator.card
    their_card = other.generator.card
    # The headers come first, because a card takes its masses and lifetime from there.
    if (
        our_card.lhe
        and their_card.lhe
        and (found := header_difference(our_card.lhe, their_card.lhe))
    ):
        return found
    ours = _kind(one)
    theirs = _kind(other)
    if our_card.physics.top != their_card.physics.top:
        # The number of steps is chosen for each file's range of scales.
        theirs[STEPS] = ours[STEPS]
    if found := difference(ours, theirs):
        return found
    return None if _same_functions(our_card, their_card) else "card: the content of its function g"


def _kind(folder: Folder) -> dict[str, Any]:
    card = folder.generator.card
    kind = {"source of events": "an LHE file" if card.lhe else "the card"}
    keys = kind | identity(folder.generator) | {"device": folder.info["device"]}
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
        gaps = np.abs(ours(nodes) - theirs(nodes)).max(axis=(1, 2)) / np.abs(ours.matrices).max(
            initial=1e-300
        )
        share = 1 if one.physics.top == other.physics.top else 0.99
        if np.quantile(gaps, share) > 1e-5:
            return False
    return True


def _fingerprints(folder: Folder) -> Iterator[IntArray]:
    return (folder.read(i, ["fingerprint"])["fingerprint"].to_numpy() for i in folder.present())


def _require_distinct_events(folders: Sequence[Folder]) -> None:
    """Look for the first events of each stage among all events of the other runs."""
    openings = []
    for folder in folders:
        layout = folder.generator.layout
        firsts = {layout.stage(index): index for index in reversed(folder.present())}.values()
        tables = (folder.read(index, ["fingerprint"])[:_OPENING_EVENTS] for index in firsts)
        values, counts = np.unique(np.concatenate([t[0] for t in tables]), return_counts=True)
        # An event that repeats within one file is no sign of a copy. Format version 1 has 0s.
        openings.append(values[(counts == 1) & (values != 0)])
    known = np.concatenate(openings)
    owner = np.repeat(np.arange(len(folders)), [len(values) for values in openings])
    for number, folder in enumerate(folders):
        for values in _fingerprints(folder):
            if len(others := owner[np.isin(known, values) & (owner != number)]):
                raise _twice(folders[others[0]], folder, "showered the same events of an LHE file")
