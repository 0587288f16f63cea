"""The user's Pythia card, and the settings that it must leave alone."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import quoted, read_text

if TYPE_CHECKING:
    from pythia8mc import Settings

#: Pythia's seeds run from 1 to this.
SEEDS = 900_000_000
_OWN_WEIGHTS = "the events keep the run's weights, and cannot take further ones from Pythia"
_NO_HOOK = "it needs a C++ hook, so give an LHE export to a Pythia program of your own"
#: The starts of the names that a card may not change, in lower case, and why.
_RESERVED = {
    "beams:": "the beams and the events come from the run",
    "hiddenvalley:fsr": "the dark partons would be showered twice",
    "hiddenvalley:fragment": "the run's card has no model.colors, so there are no dark strings",
    "processlevel:all": "the run decides whether there is a hard process",
    "partonlevel:all": "no event would be left; switch off PartonLevel:ISR, FSR and MPI instead",
    "main:numberofevents": "every event of the run is exported",
    "merging:do": _OWN_WEIGHTS,
    "enhancements:do": _OWN_WEIGHTS,
    "uncertaintybands:dovariations": _OWN_WEIGHTS,
    "jetmatching:merge": _NO_HOOK,
    "powheg:veto": _NO_HOOK,
}
#: These do not touch the hand-over: the place of the collision, and the scales of a file.
_HARMLESS = re.compile(r"beams:(?:.*(?:vertex|time)|set\w*scalesfromlhef|strictlhefscale)")
_NAME_AND_VALUE = re.compile(r"([^\s=]+)[\s=]*([^\s!#]*)")
#: Pythia takes these for hard processes, as it does most switches of the Hidden Valley.
_NO_PROCESSES = tuple(
    f"HiddenValley:{name}" for name in ("fragment", "separateFlav", "setLambda", "doKinMix")
)
_TRUTH_VALUES = ("on", "off", "true", "false", "yes", "no", "ok", "1", "0")

Value = bool | int | float | str


@dataclass(frozen=True)
class PythiaCard:
    """The ``text`` of a file in Pythia's syntax, and its ``name`` for messages."""

    name: str = ""
    text: str = ""

    @classmethod
    def load(cls, path: Path) -> "PythiaCard":
        """Read a ``.cmnd`` file."""
        return cls(str(path), read_text(path))

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line outside a ``/* */`` comment, with its number."""
        opened_at = None
        for number, line in enumerate(map(str.strip, self.text.split("\n")), start=1):
            if opened_at is None and line.startswith("/*"):
                opened_at = number
            if opened_at is None and line:
                yield number, line
            elif line.startswith("*/") or line.endswith("*/"):
                opened_at = None
        if opened_at is not None:
            raise QvpsError(f"{self.name}, line {opened_at}: this comment is never closed by */.")

    def error(self, number: int, line: str, cause: str) -> QvpsError:
        """Return the error for one line."""
        return QvpsError(f"{self.name}, line {number}: {quoted(line)} cannot be used: {cause}.")


def reserved_values(settings: "Settings") -> dict[str, Value]:
    """Return the present values of the reserved names in Pythia's ``settings``."""
    maps = (settings.getFlagMap, settings.getModeMap, settings.getParmMap, settings.getWordMap)
    return {
        name: entry.valNow
        for start in _RESERVED
        for matching in maps
        for name, entry in matching(start).items()
        if name.startswith(start) and not _HARMLESS.match(name)
    }


def hard_processes(settings: "Settings") -> list[str]:
    """Return the switches that are on, and start a hard process of Pythia's own."""
    if not settings.hasHardProc():
        return []
    switches = [flag.name for flag in settings.getFlagMap("").values() if flag.valNow]
    # Pythia only tells whether there is any, so each is switched on alone.
    for name in switches:
        settings.flag(name, False)
    found = []
    for name in switches:
        settings.flag(name, True)
        if settings.hasHardProc() and name not in _NO_PROCESSES:
            found.append(name)
        settings.flag(name, False)
    for name in switches:
        settings.flag(name, True)
    return found


def sets_beams(line: str, names: Container[str]) -> bool:
    """Tell whether a line names a setting of the beams that is among these lower-case names."""
    name, _ = _name_and_value(line)
    return name.lower().startswith("beams:") and name.lower() in names


def _name_and_value(line: str) -> tuple[str, str]:
    parsed = _NAME_AND_VALUE.match(line)
    return (parsed[1], parsed[2]) if parsed else ("", "")


def objection(
    line: str, settings: "Settings", before: dict[str, Value], *, overridden: bool
) -> str | None:
    """Return what is wrong with a line that Pythia has accepted, if anything.

    ``before`` holds the `reserved_values` without the card. Values are compared, and not the
    line's words, because a line can include another file. If the line was ``overridden``, the
    beams are as they were, and it may name them.
    """
    name, value = _name_and_value(line)
    if settings.isFlag(name) and value.lower() not in _TRUTH_VALUES:
        # Pythia takes any other word for "off".
        return "the value must be on or off"
    if sets_beams(line, before) and not overridden:
        return _RESERVED["beams:"]
    for changed, now in reserved_values(settings).items():
        if now != before[changed]:
            return next(why for start, why in _RESERVED.items() if changed.startswith(start))
    if hard_processes(settings):
        return "Pythia would mix hard processes of its own with the run's events"
    if any(settings.wvec("VariationFrag:List")):
        return _OWN_WEIGHTS
    if settings.mode("Random:seed") == 0:
        return "it takes the seed from the clock, so give a positive one"
    return None
