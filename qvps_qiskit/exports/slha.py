"""Declare our particles in the ``<slha>`` block of an LHE header, where Pythia learns them."""

from collections.abc import Container

from qvps_qiskit.decays.flavors import own_decays
from qvps_qiskit.events.record import (
    LAST_ELEMENTARY,
    DarkBoson,
    DarkParticles,
    DecayTable,
    disagree,
)
from qvps_qiskit.formats.lhe.header_edits import at_header_start
from qvps_qiskit.formats.slha import text as slha_text
from qvps_qiskit.formats.slha.spectrum import HBAR_C, Spectrum
from qvps_qiskit.model.species import BOSONS

# A width of zero would mean a stable particle, so a prompt one flies a nanometre.
_PROMPT_LENGTH = 1e-6
_MARK = b"# by qvps-qiskit"
# Pythia learns no new particle from a spectrum without masses, and ignores the photon's.
_IDLE_MASS = b" 22 0"


def declare(opening: bytes, particles: DarkParticles) -> bytes:
    """Add what the header lacks for our particles, and give them the values that they now have.

    The block goes first in the header, because Pythia overlooks it after certain other tags.
    """
    rest, text = slha_text.split_off(opening)
    text = declared(Spectrum(text), particles)
    return at_header_start(rest, b"<slha>\n%s</slha>\n" % text) if text else opening


def declared(spectrum: Spectrum, particles: DarkParticles) -> bytes:
    """Return the text of a spectrum with our particles in it."""
    editor = _Editor(spectrum)
    flavor_decays = own_decays(particles, spectrum)
    for species in [*particles.bosons, *range(1, particles.flavors + 1)]:
        pdg_id = int(particles.ids[species])
        boson = particles.bosons.get(species)
        has_decays = bool(boson and boson.decays)
        # Pythia has its own data for an id that is borrowed from the Standard Model.
        if pdg_id > LAST_ELEMENTARY or has_decays:
            editor.set_mass(pdg_id, float(particles.masses[species]))
            editor.add_quantum_numbers(pdg_id, species)
            if boson:
                editor.set_boson_decays(boson)
            if pdg_id in flavor_decays:
                editor.set_decays(pdg_id, flavor_decays[pdg_id])
            elif not has_decays:
                editor.add_zero_width(pdg_id)
    return editor.text()


def without(spectrum: Spectrum, ids: Container[int]) -> bytes:
    """Return the text of a spectrum without the masses and the decays of some particles."""
    lines = list(spectrum.lines)
    for row in spectrum.mass_rows():
        if int(row.numbers[0]) in ids:
            lines[row.line] = _IDLE_MASS
    for table in spectrum.tables:
        if table.name == "decay" and table.arguments and abs(int(table.arguments[0])) in ids:
            for line in [table.line, *(row.line for row in table.rows)]:
                lines[line] = b"#"
    return b"".join(line + b"\n" for line in lines)


def _decay_heading(pdg_id: int, width: float) -> bytes:
    return b"DECAY %d %.9e" % (pdg_id, width)


class _Editor:
    """Changes the lines of a spectrum. What it replaces stays there as a comment."""

    def __init__(self, spectrum: Spectrum) -> None:
        self._spectrum = spectrum
        self._lines = list(spectrum.lines)
        self._new_masses: list[bytes] = []
        self._new_tables: list[bytes] = []

    def text(self) -> bytes:
        lines = list(self._lines)
        blocks = [table.line for table in self._spectrum.tables if table.name == "mass"]
        if blocks:
            below_heading = blocks[-1] + 1
            lines[below_heading:below_heading] = self._new_masses
        elif self._new_masses:
            lines += [b"BLOCK MASS", *self._new_masses]
        return b"".join(line + b"\n" for line in lines + self._new_tables)

    def set_mass(self, pdg_id: int, mass: float) -> None:
        entry = b" %d %r" % (pdg_id, mass)
        rows = [row for row in self._spectrum.mass_rows() if row.numbers[0] == pdg_id]
        if not rows:
            self._new_masses.append(entry + b" " + _MARK)
        for row in rows:
            if disagree(abs(row.numbers[1]), mass):
                self._replace(row.line, entry)

    def add_quantum_numbers(self, pdg_id: int, species: int) -> None:
        if self._spectrum.tables_of("qnumbers", pdg_id):
            return
        if species in BOSONS:
            names = b"%sdark" % BOSONS[species].symbol.encode()
            spin_states = 3 if BOSONS[species].is_vector else 1
            has_antiparticle = False
        else:
            names = b"chi%d chi%dbar" % (species, species)
            spin_states = 2
            has_antiparticle = True
        # The rows are three times the charge, 2s + 1, the colours, and 1 for an antiparticle.
        rows = [b" 1 0", b" 2 %d" % spin_states, b" 3 1", b" 4 %d" % has_antiparticle]
        self._new_tables += [b"BLOCK QNUMBERS %d # %s" % (pdg_id, names), *rows]

    def set_boson_decays(self, boson: DarkBoson) -> None:
        pdg_id = boson.pdg_id
        width = HBAR_C / (boson.ctau or _PROMPT_LENGTH)
        header_length = self._spectrum.decay_length(pdg_id)
        if boson.decays:
            self.set_decays(pdg_id, DecayTable(width, boson.decays))
        elif self._spectrum.decays(pdg_id) and disagree(header_length, boson.ctau):
            table = self._spectrum.tables_of("decay", pdg_id)[-1]
            self._replace(table.line, _decay_heading(pdg_id, width))

    def set_decays(self, pdg_id: int, decays: DecayTable) -> None:
        for table in self._spectrum.tables_of("decay", pdg_id):
            for line in [table.line, *(row.line for row in table.rows)]:
                self._lines[line] = b"# " + self._lines[line]
        self._new_tables.append(_decay_heading(pdg_id, decays.width) + b" " + _MARK)
        for ratio, *daughters in decays.channels:
            ids = b" ".join(b"%d" % daughter for daughter in daughters)
            self._new_tables.append(b" %r %d %s" % (ratio, len(daughters), ids))

    def add_zero_width(self, pdg_id: int) -> None:
        """Without a table, Pythia would use the decays that it has for its own particle."""
        if not self._spectrum.tables_of("decay", pdg_id):
            self._new_tables.append(b"DECAY %d 0.0 %s" % (pdg_id, _MARK))

    def _replace(self, line: int, entry: bytes) -> None:
        self._lines[line] = b"%s %s, in place of %s" % (entry, _MARK, self._lines[line].strip())
