"""Backend profiles: which backend, and how it is to be used."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.settings import NotNegative, Positive, Settings, lower_case, suggestion
from qvps_qiskit.base.text import quoted
from qvps_qiskit.base.toml import read_toml

_NAMES = ("aer", "aer:mps", "classical", "fake:kingston", "ibm")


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

    @field_validator("backend")
    @classmethod
    def _known(cls, name: str) -> str:
        kind, _, device = name.partition(":")
        if name in _NAMES or (kind in ("fake", "ibm", "qiskit") and device):
            return name
        raise ValueError(
            f"{quoted(name)} is not aer, aer:mps, classical, fake:NAME, ibm, ibm:NAME or the path "
            f"of a profile. {suggestion(name, _NAMES)}"
        )

    @classmethod
    def hint(cls, key: str) -> str:
        """Return advice for an unknown key."""
        if "token" in key or "key" in key:
            return "Credentials belong in Qiskit's saved account or in QISKIT_IBM_TOKEN."
        return super().hint(key)

    @property
    def kind(self) -> str:
        """``aer``, ``classical``, ``fake``, ``ibm``, or ``qiskit`` for a backend object."""
        return self.backend.partition(":")[0]

    @property
    def device(self) -> str:
        """What follows the colon, if anything."""
        return self.backend.partition(":")[2]

    @property
    def is_device(self) -> bool:
        """Whether circuits are compiled for a device, real or not."""
        return self.kind not in ("aer", "classical")

    @property
    def is_remote(self) -> bool:
        """Whether circuits leave as jobs, whose results are kept in the run folder."""
        return self.kind in ("ibm", "qiskit")


def read_profile(backend: str | Path) -> Profile:
    """Return the profile that ``--backend`` names, or that the file at that path holds."""
    text = str(backend)
    named = text.lower() in _NAMES or text.lower().startswith(("fake:", "ibm:"))
    if text.lower().startswith("qiskit:"):
        raise QvpsError("backend: a Qiskit backend object can only be passed from Python.")
    if named or not (text.lower().endswith(".toml") or "/" in text or Path(text).is_file()):
        return Profile(backend=text)
    content = read_toml(Path(text))
    try:
        return Profile(**content)
    except QvpsError as error:
        raise QvpsError(f"{text}: {error}") from None
