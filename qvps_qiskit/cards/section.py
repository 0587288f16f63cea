"""What all sections of a card share: replacing keys, and keys that exclude one another."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.settings import (
    Settings,
    known_keys,
)
from qvps_qiskit.base.text import quoted


class Section(Settings):
    """Keys that can be replaced one by one."""

    #: Pairs of sets of keys that cannot be given together.
    _RIVALS: ClassVar[tuple[tuple[set[str], set[str]], ...]] = ()

    @classmethod
    def hint(cls, key: str) -> str:
        """Return advice for an unknown key, which may belong to another section."""
        for section in Section.__subclasses__():
            if section.prefix and key in section.model_fields:
                return f"Did you mean {section.prefix}{key}?"
        return super().hint(key)

    def replace(self, /, **changes: Any) -> Self:
        """Return a copy with some keys changed.

        Args:
            **changes: The new values. None restores a key's default. A new key also clears those
                that it cannot be given with, as ``g`` clears ``alpha0``.

        Returns:
            The changed copy. This section stays as it is.

        Example:
            >>> import qvps_qiskit as qv
            >>> qv.Model(scale=2).replace(boson_mass=0.1).scale
            2.0
        """
        changed = known_keys(type(self), changes)
        given = {key for key, value in changed.items() if value is not None}
        cleared: set[str] = set()
        for one, other in self._RIVALS:
            if given & one:
                cleared |= other
            if given & other:
                cleared |= one
        kept = {key: getattr(self, key) for key in self.model_fields_set - cleared} | changed
        return type(self)(**{key: value for key, value in kept.items() if value is not None})

    def _exclusive(self, key: str, *others: str) -> None:
        for other in others:
            if getattr(self, key) is not None and getattr(self, other) is not None:
                raise QvpsError(f"{self.prefix}{other}: cannot be given with {self.prefix}{key}.")


@contextmanager
def within_variation(name: str) -> Iterator[None]:
    """Make errors about a key of [model] name the variation that has it."""
    try:
        yield
    except QvpsError as error:
        shown = name if name.isidentifier() else quoted(name)
        if error.message.startswith("model."):
            raise QvpsError(f"variations.{shown}.{error.message.removeprefix('model.')}") from None
        raise QvpsError(f"variations.{shown}: " + error.message) from None
