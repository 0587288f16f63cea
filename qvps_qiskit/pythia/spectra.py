"""Which SLHA spectrum a Pythia card asks for, and how Pythia is given it."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import read_text
from qvps_qiskit.formats.slha import text as slha_text
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.pythia.card import found_file
from qvps_qiskit.pythia.lines import Line

if TYPE_CHECKING:
    from pythia8mc import Settings

_NO_FILE = ("", "void", "none")
# The values of SLHA:readFrom.
_NO_SPECTRUM = 0
_HEADER_FIRST = 1
_FILE_ONLY = 2


def spectrum_file(settings: "Settings", lines: Sequence[Line]) -> Path | None:
    """Return the file that ``SLHA:file`` names, once Pythia has read the lines."""
    name = settings.word("SLHA:file")
    return None if name in _NO_FILE else found_file(name, _file_line(lines).place.card)


def spectrum_text(settings: "Settings", lines: Sequence[Line]) -> str | None:
    """Return the text of that file."""
    path = spectrum_file(settings, lines)
    try:
        return read_text(path) if path else None
    except QvpsError as error:
        raise _file_line(lines).place.error(str(error).rstrip(".")) from None


def chosen_spectrum(
    settings: "Settings", lines: Sequence[Line], header: Spectrum, kept: str | None
) -> Spectrum:
    """Return the spectrum that Pythia is to read: an LHE ``header``'s, a file's, or none.

    A text that is ``kept`` stands for the file.
    """
    source = settings.mode("SLHA:readFrom")
    text = spectrum_text(settings, lines) if kept is None else kept
    if text is None:
        return header if source == _HEADER_FIRST else Spectrum()
    if source == _NO_SPECTRUM or (source != _FILE_ONLY and header.tables):
        raise _file_line(lines).place.error(
            "Pythia would not read this file. Set SLHA:readFrom = 2 to use it in place of the LHE "
            "header's spectrum"
        )
    spectrum = Spectrum(slha_text.plain(text.encode()))
    if not spectrum.tables:
        raise _file_line(lines).place.error("that file has no BLOCK and no DECAY table")
    return spectrum


def use_spectrum(settings: "Settings", text: bytes, path: Path) -> None:
    """Have Pythia read this SLHA text and no other, from a new file."""
    path.write_bytes(text)
    settings.word("SLHA:file", str(path))
    settings.mode("SLHA:readFrom", _FILE_ONLY if text else _NO_SPECTRUM)


def _file_line(lines: Sequence[Line]) -> Line:
    return [line for line in lines if line.name == "slha:file"][-1]
