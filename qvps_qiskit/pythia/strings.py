"""Turn the dark strings of Pythia's events into dark hadrons, one string at a time.

Pythia's Hidden Valley expects one string in an event, and ours have several. So a hook stops each
event after the hadrons of QCD are made, and before any decay. It has a second Pythia fragment each
string, and adds the hadrons to the event as daughters of the string's partons.

Calls from Python into Pythia take most of the time here. So particles are copied whole, and not
number by number.
"""

import math
from collections import Counter
from itertools import takewhile
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.lorentz import dot
from qvps_qiskit.events.record import FINAL, HIDDEN_VALLEY
from qvps_qiskit.exports.listing import Listing
from qvps_qiskit.pythia.joining import joined_strings
from qvps_qiskit.pythia.mesons import (
    GLUEBALL_ID,
    GLUON_ID,
    MOST_FLAVORS,
    PION,
    QUARKS,
    Mesons,
    baryon_ids,
)
from qvps_qiskit.pythia.partons import tags_of
from qvps_qiskit.pythia.recoil import two_bodies, with_masses
from qvps_qiskit.pythia.settings import SEEDS

if TYPE_CHECKING:
    from pythia8mc import Event, Particle, Pythia, UserHooks

# Pythia's status codes.
_IN_STRING = 71
_FROM_OPENED_LOOP = 74
_ONLY_HADRON = 81
_ONE_OF_TWO = 82

_TRIES = 10
_FIRST_TAG = 101
# Momentum that is conserved is conserved to this share of the energy.
_TOLERANCE = 1e-6
_STRINGS_ONLY = (
    "ProcessLevel:all = off",
    "Beams:frameType = 1",
    "HiddenValley:fragment = on",
    "HadronLevel:Decay = off",
    "HadronLevel:Rescatter = off",
    "HadronLevel:BoseEinstein = off",
    "Check:event = off",
)

# This follows a count.
_LEFT_OVER = (
    "dark partons were not in the run's shower, and did not become hadrons. Decays that make dark "
    "partons must be in the LHE input, and not left to Pythia"
)


class _FailedError(Exception):
    """An event's strings cannot become hadrons."""


class _Parton(NamedTuple):
    """A final parton, with its ``place`` in the event's record."""

    place: int
    color: int
    anticolor: int


def partons_left_over(listing: Listing) -> Counter[str]:
    """Count the dark partons of finished events that did not become hadrons, under the reason."""
    ids = listing.columns["pdg_id"]
    is_parton = (ids == GLUON_ID) | np.isin(np.abs(ids) - QUARKS, range(1, MOST_FLAVORS + 1))
    return +Counter({_LEFT_OVER: int(np.sum(is_parton & (listing.columns["status"] == FINAL)))})


class Fragmenter:
    """Makes the dark hadrons in each event of a Pythia. Create it before that Pythia's ``init``."""

    def __init__(self, pythia: "Pythia", mesons: Mesons) -> None:
        self._main = pythia
        self._mesons = mesons
        self._errors: list[str] = []
        # Pythia does not keep the Python half of a hook alive.
        self._hook = _hook_for(self)
        pythia.addUserHooksPtr(self._hook)

    def start(self) -> None:
        """Copy the settings and the particles, once the first Pythia has read the LHE header."""
        import pythia8mc

        settings = self._main.settings
        self._pythia = pythia8mc.Pythia(settings, self._main.particleData, False)
        self._pythia.settings.resetWVec("Init:plugins")
        for line in _STRINGS_ONLY:
            self._pythia.readString(line)
        if not self._pythia.init():
            raise QvpsError("Pythia cannot start to fragment dark strings with these settings.")
        self._record = self._pythia.event
        self._particle = pythia8mc.Particle
        self._components = [getattr(self._particle, name) for name in ("e", "px", "py", "pz")]
        flavors = settings.mode("HiddenValley:nFlav")
        self._flavor_weights = np.array(settings.pvec("HiddenValley:probFlav")[:flavors])
        self._heaviest_meson = max(map(self._main.particleData.m0, self._mesons.ids()))
        hadron_ids = [*self._mesons.ids(), *baryon_ids(self._mesons.flavors), GLUEBALL_ID]
        self._has_lifetimes = any(map(self._main.particleData.tau0, hadron_ids))
        if len(self._flavor_weights) < flavors:
            raise QvpsError(f"HiddenValley:probFlav needs a number for each of {flavors} flavours.")
        if not self._flavor_weights.any():
            raise QvpsError(f"HiddenValley:probFlav is 0 for all {flavors} flavours of the run.")

    def take_errors(self) -> list[str]:
        """Return why events have failed since the last call."""
        errors = list(dict.fromkeys(self._errors))
        self._errors.clear()
        return errors

    def reseed(self) -> None:
        """Follow the first Pythia's random numbers, whichever process gets the next events."""
        seed = 1 + int(self._main.rndm.flat() * (SEEDS - 1))
        self._pythia.rndm.init(seed)
        self._rng = np.random.default_rng(seed)

    def hadronize(self, event: "Event") -> bool:
        """Add the hadrons of all dark strings to the event, and tell whether that was possible."""
        strings = [self._opened(event, chain) for chain in _chains(_final_partons(event))]
        if len(strings) > 1:
            strings = joined_strings(event, strings, self._mesons, self._main.particleData.m0)
        try:
            hadrons = [self._hadrons_of(event, string) for string in strings]
            self._put_on_shell(hadrons)
        except _FailedError as error:
            self._errors.append(str(error))
            return False
        for string, made in zip(strings, hadrons, strict=True):
            self._attach(event, string, made)
        return True

    def _opened(self, event: "Event", chain: list[int]) -> list[int]:
        """Return a string that ends in quarks. Pythia crashes on a loop if flavours are separate.

        The hardest gluon of a loop becomes a pair, which shares its momentum equally.
        """
        if event[chain[0]].id() != GLUON_ID:
            return chain
        cut = max(range(len(chain)), key=lambda index: event[chain[index]].e())
        gluon = chain[cut]
        weights = self._flavor_weights
        quark_id = QUARKS + 1 + int(self._rng.choice(len(weights), p=weights / weights.sum()))
        ends = []
        for pdg_id in (quark_id, -quark_id):
            end = event.copy(gluon, _FROM_OPENED_LOOP)
            event[end].id(pdg_id)
            event[end].rescale5(0.5)
            event[end].mothers(gluon, 0)
            ends.append(end)
        event[gluon].daughters(*ends)
        return [ends[0], *chain[cut + 1 :], *chain[:cut], ends[1]]

    def _hadrons_of(self, event: "Event", string: list[int]) -> list["Particle"]:
        """Return a string's hadrons. A light string gives one, which is not yet on its shell."""
        partons = [event[place] for place in string]
        total = self._total(partons)
        for _ in range(_TRIES):
            hadrons = self._fragment(partons)
            # Pythia's own way with a light string adds a glueball, and loses the flavours.
            if GLUEBALL_ID in map(self._particle.id, hadrons):
                break
            if math.dist(total, self._total(hadrons)) < _TOLERANCE * total[0]:
                return hadrons

        mass = _mass_of(np.array(total))
        if mass > 4 * self._heaviest_meson:
            raise _FailedError("a dark string does not fragment with these settings")
        quark = partons[0].id() - QUARKS
        antiquark = -partons[-1].id() - QUARKS
        # As in Pythia, it is the pion, whatever the share of rhos.
        pdg_id = self._mesons.id_of(quark, antiquark, PION)
        meson = self._new_hadron(pdg_id, _ONLY_HADRON, self._main.particleData.mSel(pdg_id))
        _set_momentum(meson, total)
        return [meson]

    def _total(self, particles: list["Particle"]) -> list[float]:
        """Return the sum of the four-momenta, as (E, px, py, pz)."""
        return [sum(map(component, particles)) for component in self._components]

    def _new_hadron(self, pdg_id: int, status: int, mass: float) -> "Particle":
        hadron = self._particle(pdg_id, status)
        hadron.m(mass)
        return hadron

    def _fragment(self, partons: list["Particle"]) -> list["Particle"]:
        """Return what the second Pythia makes of a string, or nothing if it fails."""
        record = self._record
        record.reset()
        colors = [*range(_FIRST_TAG, _FIRST_TAG + len(partons) - 1), 0]
        anticolor = 0
        for parton, color in zip(partons, colors, strict=True):
            copy = record[record.append(parton)]
            copy.mothers(0, 0)
            copy.colsHV(color, anticolor)
            if color and anticolor:
                # Where two strings were joined, their ends act as gluons.
                copy.id(GLUON_ID)
            anticolor = color
        if not self._pythia.forceHadronLevel(False):
            return []
        # The hadrons end the record, after copies of the partons. The next string overwrites it.
        latest_first = map(record.__getitem__, range(record.size() - 1, 0, -1))
        hadrons = list(map(self._particle, takewhile(self._particle.isFinal, latest_first)))
        return hadrons[::-1]

    def _put_on_shell(self, of_strings: list[list["Particle"]]) -> None:
        """Give the mesons of light strings their masses, and keep the total four-momentum."""
        if all(len(made) > 1 for made in of_strings):
            return
        hadrons = [hadron for made in of_strings for hadron in made]
        momenta = np.array([list(map(component, hadrons)) for component in self._components])
        total = momenta.sum(axis=1)
        spare_mass = _mass_of(total) - sum(hadron.m() for hadron in hadrons)
        if spare_mass <= 0:
            raise _FailedError("the dark strings of an event are lighter than their mesons")
        if len(hadrons) == 1:
            hadrons = of_strings[0]
            hadrons[0].status(_ONE_OF_TWO)
            mass = self._rng.random() * spare_mass
            hadrons.append(self._new_hadron(GLUEBALL_ID, _ONE_OF_TWO, mass))
            momenta = two_bodies(total, self._rng)
        elif np.ptp(momenta / momenta[0], axis=1).max() == 0:
            raise _FailedError("the light dark strings of an event are at rest with one another")
        momenta = with_masses(momenta, np.array([hadron.m() for hadron in hadrons]))
        for hadron, momentum in zip(hadrons, momenta.T.tolist(), strict=True):
            _set_momentum(hadron, momentum)

    def _attach(self, event: "Event", string: list[int], hadrons: list["Particle"]) -> None:
        """Copy the partons into one range, as Pythia does, and add the hadrons below them."""
        copies = [event.copy(place, _IN_STRING) for place in string]
        first = event.size()
        last = first + len(hadrons) - 1
        for parton in map(event.__getitem__, copies):
            parton.statusNeg()
            parton.daughters(first, last)
        end = event[copies[0]]
        origin = end.vProd() if end.hasVertex() else None
        for hadron in hadrons:
            hadron.mothers(copies[0], copies[-1])
            if origin is not None:
                hadron.vProd(origin)
            if self._has_lifetimes:
                hadron.tau(self._main.particleData.tau0(hadron.id()) * self._main.rndm.exp())
            event.append(hadron)


def _hook_for(fragmenter: Fragmenter) -> "UserHooks":
    import pythia8mc

    class Hook(pythia8mc.UserHooks):
        def canVetoAfterHadronization(self) -> bool:
            return True

        def doVetoAfterHadronization(self, event: "Event") -> bool:
            return not fragmenter.hadronize(event)

    return Hook()


def _set_momentum(particle: "Particle", momentum: list[float]) -> None:
    energy, px, py, pz = momentum
    particle.p(px, py, pz, energy)


def _mass_of(momentum: FloatArray) -> float:
    return float(np.sqrt(np.maximum(dot(momentum, momentum), 0)))


def _final_partons(event: "Event") -> list[_Parton]:
    """Return the partons with dark colour that have not yet become hadrons."""
    partons = {}
    for place in range(event.size()):
        particle = event[place]
        tags = tags_of(particle.pol())
        if tags is None or particle.idAbs() <= HIDDEN_VALLEY:
            continue
        # One that took a recoil has a later copy, which may have lost the tags.
        last = place
        if not particle.isFinal():
            last = particle.iBotCopyId()
            if not event[last].isFinal():
                return []
        partons[last] = _Parton(last, *tags)
    return list(partons.values())


def _chains(partons: list[_Parton]) -> list[list[int]]:
    """Return the places along each string, from its quark on, and then along each closed loop."""
    with_anticolor = {parton.anticolor: parton for parton in partons if parton.anticolor}
    chains = []

    def follow(start: _Parton) -> None:
        chain = [start]
        while chain[-1].color in with_anticolor:
            chain.append(with_anticolor.pop(chain[-1].color))
        chains.append([parton.place for parton in chain])

    for parton in partons:
        if not parton.anticolor:
            follow(parton)
    while with_anticolor:
        _, gluon = with_anticolor.popitem()
        follow(gluon)
    return chains
