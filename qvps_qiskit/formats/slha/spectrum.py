"""What the SLHA text of an LHE header says of the particles: masses, widths, decays and charges."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from qvps_qiskit.formats.lhe.file import LheFile
from qvps_qiskit.formats.slha import text as slha_text

#: In GeV mm. Over a width, it gives the mean decay length.
HBAR_C = 1.973269804e-13


class Row(NamedTuple):
    """A row of numbers, and its place among the lines of the text."""

    line: int
    numbers: list[float]


@dataclass
class Table:
    """A ``BLOCK`` or a ``DECAY`` table.

    Attributes:
        name: The block's name in lower case, or "decay".
        arguments: The numbers of its heading: a particle's id, and for a decay its width.
        line: The place of its heading among the lines of the text.
        rows: Its rows of numbers.
    """

    name: str
    arguments: list[float]
    line: int
    rows: list[Row] = field(default_factory=list)


def _numbers(words: list[bytes]) -> list[float]:
    """Return the words up to the first that is no finite number."""
    numbers = []
    for word in words:
        try:
            number = float(word)
        except ValueError:
            break
        if not math.isfinite(number):
            break
        numbers.append(number)
    return numbers


class Spectrum:
    """SLHA text, and its tables. As in Pythia, a particle's first mass and last decays count."""

    def __init__(self, text: bytes = b"") -> None:
        self.lines = text.splitlines()
        self.tables: list[Table] = []
        for place, line in enumerate(self.lines):
            match line.partition(b"#")[0].lower().split():
                case [b"block", name, *rest]:
                    self.tables.append(Table(name.decode("latin-1"), _numbers(rest), place))
                case [b"decay" | b"xsection" as name, *rest]:
                    self.tables.append(Table(name.decode(), _numbers(rest), place))
                case words if words and self.tables:
                    numbers = _numbers(words)
                    if len(numbers) == len(words):
                        self.tables[-1].rows.append(Row(place, numbers))

    @classmethod
    def of(cls, opening: bytes | None) -> Self:
        """Return the spectrum in the header of an LHE file, which is empty if there is none."""
        return cls(slha_text.split_off(opening)[1] if opening else b"")

    def tables_of(self, name: str, pdg_id: int) -> list[Table]:
        """Return a particle's tables of one kind, such as "decay" or "qnumbers"."""
        wanted = (name, [abs(pdg_id)])
        return [table for table in self.tables if (table.name, table.arguments[:1]) == wanted]

    def mass_rows(self) -> Iterator[Row]:
        """Yield the rows that give an id and its mass."""
        for table in self.tables:
            if table.name == "mass":
                yield from (row for row in table.rows if len(row.numbers) == 2)

    def masses(self) -> dict[int, float]:
        """Return the mass in GeV of each id. Its sign is a phase, and is dropped."""
        rows = reversed(list(self.mass_rows()))
        return {int(row.numbers[0]): abs(row.numbers[1]) for row in rows}

    def decay_length(self, pdg_id: int) -> float:
        """Return the mean decay length in mm, or 0 if the particle has no width."""
        tables = self.tables_of("decay", pdg_id)
        width = tables[-1].arguments[1:] if tables else []
        return HBAR_C / width[0] if width and width[0] > 0 else 0.0

    def decays(self, pdg_id: int) -> bool:
        """Tell whether the particle has a width, and at least one way to decay."""
        return self.decay_length(pdg_id) > 0 and bool(self.tables_of("decay", pdg_id)[-1].rows)

    def quantum_numbers(self, pdg_id: int) -> dict[int, float]:
        """Return the rows of a particle's ``QNUMBERS`` block, by their keys."""
        rows = [row.numbers for table in self.tables_of("qnumbers", pdg_id) for row in table.rows]
        return {int(numbers[0]): numbers[1] for numbers in rows if len(numbers) == 2}


def masses(opening: bytes) -> dict[int, float]:
    """Return the masses that a header declares."""
    return Spectrum.of(opening).masses()


def parameters(opening: bytes) -> dict[str, float]:
    """Return every number of a header's spectrum, each under a name that says what it is."""
    spectrum = Spectrum.of(opening)
    found = {f"SLHA mass of {pdg_id}": mass for pdg_id, mass in spectrum.masses().items()}
    for table in spectrum.tables:
        if table.name == "decay":
            found |= _decay_parameters(table)
        elif table.name not in ("mass", "xsection", "spinfo", "dcinfo"):
            block = " ".join([table.name.upper(), *_integers(table.arguments[:1])])
            for row in table.rows:
                entry = " ".join(_integers(row.numbers[:-1]))
                found[f"SLHA block {block}, entry {entry}"] = row.numbers[-1]
    return found


def _decay_parameters(table: Table) -> dict[str, float]:
    if len(table.arguments) < 2:
        return {}
    parent = int(table.arguments[0])
    found = {f"SLHA width of {parent}": table.arguments[1]}
    for row in table.rows:
        daughters = " ".join(_integers(sorted(row.numbers[2:], reverse=True)))
        found[f"SLHA branching ratio of {parent} to {daughters}"] = row.numbers[0]
    return found


def _integers(numbers: list[float]) -> list[str]:
    return [f"{number:.0f}" for number in numbers]


def spectrum_in(path: Path) -> Spectrum:
    """Return the spectrum in the header of an LHE file."""
    file = LheFile(path)
    next(file.batches(1, 1), None)
    return Spectrum.of(file.opening)
