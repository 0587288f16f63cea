"""What the header of an LHE file says of the physics, in a form that can be compared.

The jobs of one sample differ in their seeds, dates, numbers of events, comments and integration
results. So only what is known to be physics is picked out, and numbers count by their values.
"""

import re
from collections.abc import Iterator

from qvps_qiskit.base.differences import difference
from qvps_qiskit.base.text import printable, quoted
from qvps_qiskit.formats.lhe.header import Process, declared_weights
from qvps_qiskit.formats.lhe.survey import LheSurvey
from qvps_qiskit.formats.slha import spectrum as slha

_NUMBER = re.compile(r"(?<![\w.])[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?(?![\w.])")
_SETTING = re.compile(r"([^=#!]+)=\s*(\w+)")
_PROCESS = re.compile(r"\s*(?:generate|add\s+process)\s+([^#@]+)")
# MadGraph's names for its cuts, and then for its beams, scales and matching.
_PHYSICS_KEYS = re.compile(
    r"(pt|eta|dr|mm|mxx|ht|iht|xpt|xeta|deltaeta|misset|dsqrt_|ktdurham)\w*|e[jbal](max)?"
    r"|bwcutoff|cut_decays|maxjetflavor|pdlabel\d?|lhaid|polbeam\d|scale|scalefact|alpsfact"
    r"|fixed_\w+_scale\d?|dynamical_scale_choice|mu[rf]\w*|ickkw|xqcut"
)
_BOOLEANS = {"t": "true", ".true.": "true", "f": "false", ".false.": "false"}


def header_difference(one: LheSurvey, other: LheSurvey) -> str | None:
    """Name the first way in which the headers of two files describe different physics."""
    found = difference(_physics(one), _physics(other))
    if found:
        return found
    # Another release of MadGraph has other keys, and a header may have lost its cards.
    ours = _madgraph_cards(one.envelope or b"")
    theirs = _madgraph_cards(other.envelope or b"")
    in_both = [key for key in ours if key in theirs]
    return difference({key: ours[key] for key in in_both}, {key: theirs[key] for key in in_both})


def _physics(file: LheSurvey) -> dict[str, object]:
    header = file.header
    physics: dict[str, object] = {
        "pair of beams": [_rounded(number) for number in (*header.beam_ids, *header.beam_energies)],
        "choice of PDFs in <init>": [int(number) for number in header.pdfs],
        "weighting, IDWTUP": header.strategy,
        "list of processes": sorted(row[Process.ID] for row in header.processes),
        "list of named weights": header.weight_names,
    }
    declared = declared_weights(file.envelope or b"")
    for name, note in zip(header.weight_names, header.weight_notes, strict=True):
        title = declared[name][1] if name in declared else name
        texts = [note] if title in (name, note) else [title, note]
        physics[f"meaning of the weight {quoted(name)}"] = _meaning(texts)
    for name, number in slha.parameters(file.envelope or b"").items():
        physics[printable(name)] = _rounded(number)
    return physics


def _rounded(number: float) -> float:
    """Round to the seven digits that all generators print."""
    return float(f"{number:.7g}")


def _normalized(text: str) -> str:
    """Return text with one spelling for its case, its spaces and each of its numbers."""

    def by_value(number: re.Match[str]) -> str:
        return f"{float(number[0].replace('d', 'e')):.10g}"

    spaced = re.sub(r" ?([=,]) ?", r"\1", " ".join(text.lower().split()))
    return _NUMBER.sub(by_value, spaced)


def _meaning(texts: list[str]) -> str:
    """Return a weight's description. Settings such as ``mur=2`` may come in any order."""
    words = _normalized(" ".join(texts)).split()
    settings = sorted({word for word in words if "=" in word})
    return " ".join([*settings, *(word for word in words if "=" not in word)])


def _lines_of(envelope: bytes, tag: bytes) -> Iterator[str]:
    """Yield the lines within a tag, with those that end in a backslash joined to the next."""
    start = re.search(rb"(?i)<%s\b" % tag, envelope)
    if start is not None:
        text = re.split(rb"(?i)</%s\b" % tag, envelope[start.end() :], maxsplit=1)[0]
        yield from text.decode(errors="replace").replace("\\\n", "").splitlines()


def _madgraph_cards(envelope: bytes) -> dict[str, str]:
    """Return the processes, cuts and scales that MadGraph was asked for."""
    found = {}
    matches = filter(None, map(_PROCESS.match, _lines_of(envelope, b"MG5ProcCard")))
    processes = sorted(_normalized(match[1]) for match in matches)
    if processes:
        found["process in MadGraph's card"] = "; ".join(processes)
    for match in filter(None, map(_SETTING.match, _lines_of(envelope, b"MGRunCard"))):
        key = match[2].lower()
        if _PHYSICS_KEYS.fullmatch(key):
            value = _normalized(match[1]).strip("'\"")
            found[f"{key} in MadGraph's run card"] = _BOOLEANS.get(value, value)
    return found
