"""Name the first way in which two sets of facts differ."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Opaque:
    """A fact whose value, such as a hash, would tell the user nothing."""

    value: object


def difference(ours: Mapping[str, object], theirs: Mapping[str, object]) -> str | None:
    """Return the name of the first fact that differs, with its values unless they are `Opaque`."""
    for name in [*ours, *theirs]:
        there = ours.get(name)
        here = theirs.get(name)
        if there == here:
            continue
        if isinstance(there, Opaque) or isinstance(here, Opaque):
            return name
        return name + f" ({there!r:.60} there, {here!r:.60} here)"
    return None
