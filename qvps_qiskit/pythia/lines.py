"""The typed lines of a Pythia card.

Pythia reads as much of a value as it can, so ``0,5`` is 0 and ``ture`` is off. Here a value must be
wholly of its type, and Pythia is then given a line that is spelt afresh from that value.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import quoted

if TYPE_CHECKING:
    from pythia8mc import Settings

Scalar = bool | int | float | str
Value = Scalar | tuple[Scalar, ...]
_Parser = Callable[[str], Scalar]

NEGATIVE_ID = re.compile(r"-[0-9]+:")
_TRUE = ("on", "true", "yes", "ok", "1")
_FALSE = ("off", "false", "no", "0")
_INTEGER = re.compile(r"([-+]?[0-9]{1,10})(?:\.0*)?")
_REAL = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SETTING = re.compile(r"(?P<name>[^\s=]*[^\s=+])\s*(?P<sign>\+=|=*)\s*(?P<value>.*)", re.DOTALL)
_FORCE = re.compile(r"force[\s=]+", re.IGNORECASE)
_COMMENT = re.compile(r"[!#]|//|/\*")
#: A word may be a path, so a comment after it starts with a space.
_COMMENT_AFTER_WORD = re.compile(r"(?:^|\s)(?:[!#]|//\s|/\*)")
_MOST_PRODUCTS = 8


@dataclass(frozen=True)
class CardPlace:
    """Where a line stands: its card, its number and its text, and the line that included it."""

    card: str
    number: int
    text: str
    included_by: "CardPlace | None" = None

    def __str__(self) -> str:
        own = f"line {self.number}, {quoted(without_comment(self.text))}"
        return f"{self.included_by}: its {own}" if self.included_by else own

    def error(self, cause: str) -> QvpsError:
        """Return the error that refuses this line."""
        if self.included_by:
            return self.included_by.error(f"in its line {self.number}, {self._refusal(cause)}")
        return QvpsError(f"{self.card}, line {self.number}: {self._refusal(cause)}.")

    def _refusal(self, cause: str) -> str:
        return f"{quoted(self.text)} cannot be used: {cause}"


@dataclass(frozen=True)
class Setting:
    """A line such as ``PartonLevel:MPI = off``.

    Attributes:
        place: Where it stands.
        name: The setting's name, in lower case.
        value: Its value. That of a name which Pythia does not know is left as text.
        command: The line as Pythia is given it.
    """

    place: CardPlace
    name: str
    value: Value
    command: str


@dataclass(frozen=True)
class ParticleLine:
    """A line such as ``4900022:tau0 = 3``, or ``4900022:0:bRatio = 0.5`` for one channel.

    Attributes:
        place: Where it stands.
        pdg_id: The particle.
        channel: The number of the decay channel, if the line names one.
        name: The property's name, in lower case.
        values: Its values.
    """

    place: CardPlace
    pdg_id: int
    channel: int | None
    name: str
    values: tuple[Scalar, ...]

    @property
    def command(self) -> str:
        """The line as Pythia is given it."""
        channel = "" if self.channel is None else f"{self.channel}:"
        return f"{self.pdg_id}:{channel}{self.name} = {' '.join(map(spelled, self.values))}"

    @property
    def sets_channels(self) -> bool:
        """Whether it changes the table of decays."""
        return self.channel is not None or self.name in _OF_TABLE or self.name == "new"

    def value_of(self, name: str) -> Scalar | None:
        """Return what the line makes of a property such as ``m0``, or None if it leaves that."""
        if self.channel is not None:
            return None
        if self.name in ("all", "new") and name in _WHOLE_PARTICLE:
            given = dict(zip(_WHOLE_PARTICLE, self.values, strict=False))
            return given.get(name, 0.0)
        return self.values[0] if self.name == name else None

    @property
    def products(self) -> tuple[int, ...]:
        """The decay products that it lists."""
        is_whole_channel = self.name in ("onechannel", "addchannel")
        if is_whole_channel or (self.name == "all" and self.channel is not None):
            return tuple(map(int, self.values[len(_CHANNEL.first) :]))
        return tuple(map(int, self.values)) if self.name == "products" else ()


@dataclass(frozen=True)
class AntiparticleLine:
    """A line such as ``-211:mayDecay = off``, which Pythia takes for a comment."""

    REASON: ClassVar = (
        "Pythia passes over a line with a negative id. An antiparticle has the properties of its "
        "particle"
    )
    place: CardPlace
    name: str = ""

    @property
    def command(self) -> str:
        """The line as Pythia is given it."""
        return self.place.text


Line = Setting | ParticleLine | AntiparticleLine


def spelled(value: Value) -> str:
    """Return a value as a Pythia card has it."""
    if isinstance(value, tuple):
        return "{" + ",".join(map(spelled, value)) + "}"
    if isinstance(value, bool):
        return "on" if value else "off"
    return str(value)


def without_comment(text: str) -> str:
    """Return a line up to its comment."""
    return _COMMENT.split(text, maxsplit=1)[0].strip()


def parse_line(place: CardPlace, settings: "Settings") -> Line:
    """Return the line that stands at a place. Pythia's ``settings`` know the type of each name."""
    if NEGATIVE_ID.match(place.text):
        return AntiparticleLine(place)
    try:
        if place.text[0].isdigit():
            return _particle_line(place)
        return _setting(place, settings)
    except ValueError as error:
        raise place.error(str(error)) from None


def _flag(word: str) -> bool:
    if word.lower() not in _TRUE + _FALSE:
        raise ValueError(f"the value must be on or off, not {quoted(word)}")
    return word.lower() in _TRUE


def _integer(word: str) -> int:
    found = _INTEGER.fullmatch(word)
    if not found or abs(int(found[1])) >= 2**31:
        raise ValueError(f"{quoted(word)} is not a whole number of at most nine digits")
    return int(found[1])


def _real(word: str) -> float:
    if not _REAL.fullmatch(word) or not math.isfinite(float(word)):
        raise ValueError(f"{quoted(word)} is not a number such as 0.5 or 1e-3")
    return float(word)


def _size(word: str) -> float:
    if _real(word) < 0:
        raise ValueError(f"{word} is negative")
    return _real(word)


def _on_mode(word: str) -> Scalar:
    """With 2 a channel is on for the particle alone, and with 3 for its antiparticle."""
    return int(word) if word in ("2", "3") else _flag(word)


@dataclass(frozen=True)
class _Form:
    """The values of a line: the ``first``, of which ``least`` are needed, and up to ``ids`` ids."""

    first: tuple[_Parser, ...]
    least: int = 1
    ids: int = 0
    meaning: str = "a value"

    def parse(self, words: list[str]) -> tuple[Scalar, ...]:
        parsers = [*self.first, *[_integer] * min(self.ids, len(words))]
        values = tuple(parse(word) for parse, word in zip(parsers, words, strict=False))
        if len(words) < self.least:
            raise ValueError(f"it needs {self.meaning}")
        if len(words) > len(parsers):
            rest = " ".join(words[len(parsers) :])
            raise ValueError(f"Pythia would ignore {quoted(rest)}. Put ! before a comment")
        return values


_CHANNEL = _Form(
    (_on_mode, _size, _integer),
    least=4,
    ids=_MOST_PRODUCTS,
    meaning="on or off, a branching ratio, a meMode and the products",
)
_MATCHES = ("offif", "onif", "onposif", "onnegif")
_OF_TABLE = {
    "onmode": _Form((_on_mode,)),
    "rescalebr": _Form((_size,)),
    "onechannel": _CHANNEL,
    "addchannel": _CHANNEL,
    **{
        start + end: _Form((), ids=1000, meaning="the ids of products")
        for start in _MATCHES
        for end in ("any", "all", "match")
    },
}
_OF_CHANNEL = {
    "onmode": _Form((_on_mode,)),
    "bratio": _Form((_size,)),
    "rescalebr": _Form((_size,)),
    "memode": _Form((_integer,)),
    "products": _Form((), ids=_MOST_PRODUCTS, meaning="the ids of products"),
    "all": _CHANNEL,
}
#: The properties that ``all`` and ``new`` list, in their order.
_WHOLE_PARTICLE: dict[str, _Parser] = {
    **dict.fromkeys(("name", "antiname"), str),
    **dict.fromkeys(("spintype", "chargetype", "coltype"), _integer),
    **dict.fromkeys(("m0", "mwidth", "mmin", "mmax", "tau0"), _size),
    "varwidth": lambda word: int(_flag(word)),
}
_SWITCHES = ("isresonance", "maydecay", "taucalc", "doexternaldecay", "isvisible", "doforcewidth")
_OF_PARTICLE = {
    **{name: _Form((parse,)) for name, parse in _WHOLE_PARTICLE.items()},
    **dict.fromkeys(_SWITCHES, _Form((_flag,))),
    **dict.fromkeys(("all", "new"), _Form(tuple(_WHOLE_PARTICLE.values()), meaning="a name")),
    "names": _Form((str, str)),
    **_OF_TABLE,
}


def _particle_line(place: CardPlace) -> ParticleLine:
    first, *words = re.sub("[:=]", " ", without_comment(place.text)).split()
    pdg_id = _integer(first)
    channel = _integer(words.pop(0)) if words and words[0][0].isdigit() else None
    name = words.pop(0) if words else ""
    forms = _OF_PARTICLE if channel is None else _OF_CHANNEL
    if name.lower() not in forms:
        owner = "particle" if channel is None else "decay channel"
        raise ValueError(f"a {owner} has no property {quoted(name)}")
    return ParticleLine(place, pdg_id, channel, name.lower(), forms[name.lower()].parse(words))


def _setting(place: CardPlace, settings: "Settings") -> Setting:
    parts = _SETTING.fullmatch(place.text)
    assert parts is not None
    name = re.sub(":+", ":", parts["name"].lower())
    text = parts["value"]
    sign = "+=" if parts["sign"] == "+=" else "="
    forced = _FORCE.match(text)
    if forced:
        text = text[forced.end() :]
        sign = "force="
    value = _value(name, text, settings)
    return Setting(place, name, value, f"{name} {sign} {spelled(value)}")


def _value(name: str, text: str, settings: "Settings") -> Value:
    single = (
        (settings.isFlag, settings.flagDefault, _flag),
        (settings.isMode, settings.modeDefault, _integer),
        (settings.isParm, settings.parmDefault, _real),
    )
    lists = (
        (settings.isFVec, settings.fvecDefault, _flag),
        (settings.isMVec, settings.mvecDefault, _integer),
        (settings.isPVec, settings.pvecDefault, _real),
    )
    code = without_comment(text)
    for is_of_type, default, parse in single:
        if is_of_type(name):
            return default(name) if code == "DEFAULT" else _Form((parse,)).parse(code.split())[0]
    for is_of_type, default, parse in lists:
        if is_of_type(name):
            return tuple(default(name) if code == "DEFAULT" else map(parse, _entries(code)))

    code = _COMMENT_AFTER_WORD.split(text, maxsplit=1)[0].strip()
    if settings.isWVec(name):
        return tuple(settings.wvecDefault(name) if code == "DEFAULT" else _entries(code))
    if (settings.isWord(name) or name == "include") and not code.startswith("{"):
        _Form((str,), least=0).parse(code.split())
    return code


def _entries(text: str) -> list[str]:
    """Return the entries of a list, whose braces may be left out."""
    inside = text.removeprefix("{").removesuffix("}") if text.startswith("{") else text
    if "{" in inside or "}" in inside or not text:
        raise ValueError("it needs one list, as in {1, 2}")
    return [entry.strip() for entry in inside.split(",")] if inside.strip() else []
