"""Declare our particles in the ``<slha>`` block of an LHE header, where Pythia learns them."""

import re
from contextlib import suppress

from qvps_qiskit.events.record import LAST_ELEMENTARY, DarkParticles

# The frame's tags are escaped wherever they are only text, so these find the real ones.
_SLHA = re.compile(
    rb"(?is)(<[ \t]*slha(?![\w:.-])[^<>]*>)(.*?)(?=<[ \t]*/slha|<[ \t]*/header|<init[ >])"
)
_HEADER_END = re.compile(rb"(?i)<[ \t]*/header\s*>")
_INIT = re.compile(rb"<init[\s>]")
# In GeV mm. A width of zero would mean a stable particle, so a prompt one lives a nanometre.
_HBAR_C = 1.973269804e-13
_PROMPT = 1e-6
_MARK = b"# by qvps-qiskit"


def into_header(opening: bytes, text: bytes) -> bytes:
    """Put whole lines at the end of the header, or into a new one."""
    found = _HEADER_END.search(opening) or _INIT.search(opening)
    assert found is not None
    if not re.search(rb"(?i)<[ \t]*header(?![\w:.-])(?![^<>]*/>)", opening):
        text = b"<header>\n%s</header>\n" % text
    before = opening[: found.start()]
    return before + b"\n" * (not before.endswith(b"\n")) + text + opening[found.start() :]


class _Spectrum:
    """The lines of an SLHA block, and the places of what they declare for each id."""

    def __init__(self, text: bytes) -> None:
        self.lines = text.split(b"\n")
        self.masses: dict[int, tuple[int, float]] = {}
        self.numbers, self.decays = set[int](), dict[int, int]()
        self.mass_block: int | None = None
        block = b""
        for place, line in enumerate(self.lines):
            with suppress(ValueError):
                match line.partition(b"#")[0].replace(b"<![CDATA[", b"").lower().split():
                    case [b"block", block, *rest]:
                        self.mass_block = place if block == b"mass" else self.mass_block
                        self.numbers.update(map(int, rest[:1]) if block == b"qnumbers" else ())
                    case [b"decay" as block, code, *_]:
                        self.decays[int(code)] = place
                    case [code, mass] if block == b"mass":
                        self.masses[int(code)] = place, float(mass.replace(b"d", b"e"))

    def silence_decays(self, code: int) -> None:
        """Turn a particle's decay table, if there is one, into comments."""
        start = self.decays.get(code, len(self.lines))
        for place in range(start, len(self.lines)):
            if place > start and re.match(
                rb"(?i)\s*(?:block|decay|xsection|\]\]>|<)", self.lines[place]
            ):
                return
            self.lines[place] = self.lines[place] and b"# " + self.lines[place]


def _decay_table(particles: DarkParticles) -> bytes:
    width = _HBAR_C / (particles.ctau or _PROMPT)
    rows = (
        b" %r %d %s" % (ratio, len(ids), b" ".join(b"%d" % i for i in ids))
        for ratio, *ids in particles.decays
    )
    return b"\n".join([b"DECAY %d %.9e %s" % (particles.ids[0], width, _MARK), *rows])


def masses(opening: bytes) -> dict[int, float]:
    """Return the masses that a header declares."""
    found = _SLHA.search(opening)
    return {code: mass for code, (_, mass) in _Spectrum(found[2] if found else b"").masses.items()}


def declare(opening: bytes, particles: DarkParticles) -> bytes:
    """Add what the header lacks for our particles, and give them the masses that they now have."""
    if not (found := _SLHA.search(opening)):
        return (
            declare(into_header(opening, b"<slha>\n</slha>\n"), particles)
            if _needed(particles)
            else opening
        )
    spectrum, new_masses, blocks = _Spectrum(found[2]), [], []
    for species, code, mass in _needed(particles):
        entry = b" %d %r %s" % (code, mass, _MARK)
        if code not in spectrum.masses:
            new_masses.append(entry)
        elif abs(abs((given := spectrum.masses[code])[1]) - mass) > 1e-3 * mass:
            spectrum.lines[given[0]] = b"%s, in place of %s" % (
                entry,
                spectrum.lines[given[0]].strip(),
            )
        if code not in spectrum.numbers:
            # Three times the charge, 2s + 1, the colours, and whether there is an antiparticle.
            names, spin = (b"chi%d chi%dbar" % (species, species), 2) if species else (b"Adark", 3)
            blocks.append(
                b"BLOCK QNUMBERS %d # %s\n 1 0\n 2 %d\n 3 1\n 4 %d"
                % (code, names, spin, species > 0)
            )
        if not species and particles.decays:
            spectrum.silence_decays(code)
            blocks.append(_decay_table(particles))
        elif code not in spectrum.decays:
            blocks.append(b"DECAY %d 0.0 %s" % (code, _MARK))
    if new_masses and spectrum.mass_block is None:
        blocks.insert(0, b"\n".join([b"BLOCK MASS", *new_masses]))
    elif new_masses and spectrum.mass_block is not None:
        spectrum.lines[spectrum.mass_block] += b"\n" + b"\n".join(new_masses)
    text, cdata, rest = b"\n".join(spectrum.lines).partition(b"]]>")
    text += b"\n" * (not text.endswith(b"\n")) + b"".join(block + b"\n" for block in blocks)
    return opening[: found.start(2)] + text + cdata + rest + opening[found.end(2) :]


def _needed(particles: DarkParticles) -> list[tuple[int, int, float]]:
    """Return each species with its id and mass, but for those that borrow a Standard Model id."""
    pairs = zip(particles.ids.tolist(), particles.masses.tolist(), strict=True)
    return [
        (species, *pair)
        for species, pair in enumerate(pairs)
        if pair[0] > LAST_ELEMENTARY or (particles.decays and not species)
    ]
