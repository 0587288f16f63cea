"""A whole job's Pythia card, as a run folder keeps it. Its text can be read without Pythia."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from qvps_qiskit.pythia.card import Instructions, PythiaCard
from qvps_qiskit.pythia.job_settings import Fate, verdict_on
from qvps_qiskit.pythia.lines import Line, without_comment
from qvps_qiskit.pythia.settings import PRINTING

if TYPE_CHECKING:
    from pythia8mc import Settings

#: Runs are samples of one thing although these differ: they choose the events, or only print.
_NO_PHYSICS = re.compile(
    rf"-|(random|main|parallelism):|beams:(lhef |nskiplhefatinit)|{PRINTING.pattern}"
)


@dataclass(frozen=True)
class JobCard(PythiaCard):
    """A card whose included files are written out.

    Attributes:
        spectrum: The text of the file that ``SLHA:file`` names, if that is kept.
        from_file: Whether its events come from an LHE file.
        original: The lines as they were read from the user's files, which messages then name.
    """

    spectrum: str | None = None
    from_file: bool = False
    original: tuple[Line, ...] = ()

    @classmethod
    def of(
        cls, name: str, lines: Sequence[Line], spectrum: str | None, *, from_file: bool
    ) -> "JobCard":
        """Take the lines that were read. Pythia alone can run the text too."""
        text = "".join(f"{line.place.text}\n" for line in lines)
        return cls(name, text, spectrum, from_file, tuple(lines))

    @property
    def events(self) -> int | None:
        """``Main:numberOfEvents``, if the card sets it."""
        return self._positive("main:numberofevents")

    @property
    def seed(self) -> int | None:
        """``Random:seed``, if the card puts one to use."""
        return self._positive("random:seed")

    @property
    def skipped(self) -> int:
        """How many events of its LHE file the job passes over."""
        return self._positive("beams:nskiplhefatinit") or 0

    @property
    def physics(self) -> str:
        """What decides the kind of events. A spectrum counts by its content, and not its name."""
        lines = [line for line in _plain_lines(self.text) if not _NO_PHYSICS.match(line)]
        if self.spectrum is not None:
            lines = [line for line in lines if not line.startswith("slha:file")]
            lines += _plain_lines(self.spectrum)
        return "\n".join(lines)

    def _positive(self, name: str) -> int | None:
        """Return the whole number that the last line for a setting gives it, if that is above 0."""
        lines = [line for line in _plain_lines(self.text) if line.startswith(f"{name} ")]
        number = re.search(r"[-+]?[0-9]+", lines[-1]) if lines else None
        return int(number[0]) if number and int(number[0]) > 0 else None

    def lines(self, settings: "Settings") -> list[Line]:
        return list(self.original) or super().lines(settings)

    def instructions(self, settings: "Settings") -> Instructions:
        return self.instructions_of(self.lines(settings), settings, is_own=True)

    def instructions_of(
        self, lines: list[Line], settings: "Settings", *, is_own: bool
    ) -> Instructions:
        """Return what some lines ask of an export, without those that the job's run has used up.

        They are a whole job if they are the card's own, or if they repeat one of those.
        """
        job_lines = self.lines(settings)
        used = {
            line.command
            for line in job_lines
            if verdict_on(line, settings, from_file=self.from_file).fate is not Fate.EXPORT
        }
        left = [line for line in lines if line.command not in used]
        is_whole_job = is_own or len(left) < len(lines)
        is_abelian = self._positive("hiddenvalley:ngauge") == 1
        has_same_spectrum = _spectrum_lines(lines) == _spectrum_lines(job_lines)
        return Instructions(
            lines=left,
            is_whole_job=is_whole_job,
            has_own_hadrons=is_whole_job and not is_abelian,
            from_file=self.from_file,
            job_lines=job_lines,
            spectrum=self.spectrum if has_same_spectrum else None,
        )


@dataclass(frozen=True, kw_only=True)
class ReplacingCard(PythiaCard):
    """A card that an export takes in place of the ``job``'s own."""

    job: JobCard

    def instructions(self, settings: "Settings") -> Instructions:
        return self.job.instructions_of(self.lines(settings), settings, is_own=False)


def _spectrum_lines(lines: Iterable[Line]) -> list[str]:
    return [line.command for line in lines if line.name == "slha:file"]


def _plain_lines(text: str) -> Iterator[str]:
    """Yield the lines in lower case, without comments, equal signs and further spaces."""
    for line in text.splitlines():
        words = re.sub(":+", ":", without_comment(line)).lower().replace("=", " ").split()
        if words:
            yield " ".join(words)
