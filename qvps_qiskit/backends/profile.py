"""Backend profiles: which backend, and how it is to be used."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from qvps_qiskit.base.settings import NotNegative, Positive, Settings, int_if_integral, lower_case
from qvps_qiskit.base.text import quoted


def _tiles(value: object) -> object:
    given = int_if_integral(lower_case(value))
    if given != "auto" and (isinstance(value, bool) or not isinstance(given, int) or given < 1):
        raise ValueError(f'must be "auto" or a whole number from 1 up, not {quoted(value)}')
    return given


#: The most clusters side by side.
TileLimit = Annotated[int | Literal["auto"], BeforeValidator(_tiles)]


class Profile(Settings):
    """The keys of a profile; docs/devices.md describes them."""

    backend: Annotated[str, BeforeValidator(lower_case)]
    feedforward_seconds: NotNegative = 7e-7
    job_fill: Annotated[Positive, Field(le=1)] = 0.9
    account: str | None = None
    instance: str | None = None
    mode: Annotated[Literal["batch", "job"], BeforeValidator(lower_case)] = "batch"
    max_qpu_seconds: NotNegative | None = None
    submissions_per_minute: Annotated[int, Field(ge=1)] = 5
    poll_seconds: Positive = 5.0
    retries: Annotated[int, Field(ge=0)] = 1
    tiles: TileLimit = "auto"
    tile_gap: Annotated[int, Field(ge=0)] = 0

    @classmethod
    def hint(cls, key: str) -> str:
        if "token" in key or "key" in key:
            return "Credentials belong in Qiskit's saved account or in QISKIT_IBM_TOKEN."
        return super().hint(key)

    @property
    def device(self) -> str:
        """What follows the colon of ``backend``, if anything."""
        return self.backend.partition(":")[2]
