"""Which lines of a whole Pythia job the run carries out, and which it leaves to the export."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import TYPE_CHECKING

from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.lines import Line, ParticleLine, Setting, without_comment
from qvps_qiskit.pythia.settings import objection

if TYPE_CHECKING:
    from pythia8mc import Settings

_OF_THE_SHOWER = ("ngauge", "nflav", "fsr", "alpha", "setlambda", "lambda", "ptminfsr", "spin")
#: The starts of the names that the run uses up, besides the beams and the hard processes.
_OF_THE_RUN = (
    *(f"hiddenvalley:{name}" for name in _OF_THE_SHOWER),
    *("phasespace:", "random:", "main:numberofevents", "main:timesallowerrors"),
)
#: A run may be extended or merged although these differ.
_OF_THE_SAMPLE = ("random:", "main:numberofevents")
_ALONG_Z = "an LHE event has beams of fixed energies along z"
#: Settings that cannot be carried out, with the value that asks for it, and the reason.
_IMPOSSIBLE = {
    ("beams:frametype", 3): f"{_ALONG_Z}. Use Beams:frameType = 2, with Beams:eA and Beams:eB",
    ("beams:frametype", 5): "there is no program here that gives Pythia its events",
    ("secondhard:generate", True): "an LHE event has only one hard process",
}
_WITHOUT_EFFECT = {
    ("beams:allowmomentumspread", True): _ALONG_Z,
    ("beams:allowvariableenergy", True): _ALONG_Z,
    ("random:seed", 0): "a seed is drawn and recorded, and not taken from the clock",
}


class Role(Enum):
    """What becomes of a line. Each value is the comment that marks it in a run folder."""

    EXPORT = ""
    RUN = " ! [carried out by the run]"
    UNUSED = " ! [not used]"


@dataclass(frozen=True)
class JobLine:
    """A line with its ``role``, and for one that is not used the ``reason``."""

    line: Line
    role: Role
    reason: str = ""


def sorted_lines(lines: Sequence[Line], settings: "Settings") -> list[JobLine]:
    """Give each line its role. Pythia's ``settings`` must still have their defaults."""
    return [_sorted(line, settings) for line in lines]


def _sorted(line: Line, settings: "Settings") -> JobLine:
    if isinstance(line, ParticleLine):
        return JobLine(line, Role.EXPORT)
    for (name, value), reason in _IMPOSSIBLE.items():
        if (line.name, line.value) == (name, value):
            raise line.place.error(reason)
    for (name, value), reason in _WITHOUT_EFFECT.items():
        if (line.name, line.value) == (name, value):
            return JobLine(line, Role.UNUSED, reason)
    if line.name.startswith(_OF_THE_RUN):
        return JobLine(line, Role.RUN)
    if line.name.startswith("main:"):
        return JobLine(line, Role.UNUSED, "it is for a main program")
    found = objection(line, settings)
    # Whether the export takes this one depends on the model.
    if found is None or line.name == "hiddenvalley:fragment":
        return JobLine(line, Role.EXPORT)
    if found.of_whole_job:
        return JobLine(line, Role.RUN)
    return JobLine(line, Role.UNUSED, found.reason)


def kept_text(lines: Iterable[JobLine]) -> str:
    """Return the card that a run folder keeps. Pythia alone can run it too."""
    return "".join(f"{_unmarked(kept.line.place.text)}{kept.role.value}\n" for kept in lines)


def _unmarked(text: str) -> str:
    """A folder's card may be run again, and its lines may then have other roles."""
    return text.removesuffix(Role.RUN.value).removesuffix(Role.UNUSED.value)


def physics_text(text: str) -> str:
    """Return what decides the physics of a kept card: no comments, seed or number of events."""
    lines = (without_comment(line).lower().replace("=", " ") for line in text.splitlines())
    return "\n".join(" ".join(one.split()) for one in lines if not one.startswith(_OF_THE_SAMPLE))


@dataclass(frozen=True)
class RemainingCard(PythiaCard):
    """A card for the export, without the lines that the run's ``kept`` card has used up."""

    kept: str = ""

    def lines(self, settings: "Settings") -> list[Line]:
        """Return the lines that are left to the export."""
        marks = (Role.RUN.value, Role.UNUSED.value)
        used = [line for line in self.kept.splitlines() if line.endswith(marks)]
        done = {line.command for line in PythiaCard(self.name, "\n".join(used)).lines(settings)}
        return [line for line in super().lines(settings) if line.command not in done]


def used_up(kept: JobLine) -> JobLine:
    """Return a line as one that the export is not given."""
    return replace(kept, role=Role.RUN) if kept.role is Role.EXPORT else kept


def is_setting(kept: JobLine, name: str) -> bool:
    """Tell whether a line sets this name, which is in lower case."""
    return isinstance(kept.line, Setting) and kept.line.name == name
