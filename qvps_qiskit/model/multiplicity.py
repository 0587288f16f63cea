"""A quick upper estimate of how much a model splits, for limits and for sizing work."""

from typing import NamedTuple

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import FERMION
from qvps_qiskit.model.splittings import Splitting

_WHAT = "The expected number of splittings in an event"
_CURE = "Lower the coupling (model.g or model.alpha0), the starting scale or the number of partons."
_COLOR_CURE = " Or raise model.kt_min."


class _Chances(NamedTuple):
    """The chance of a splitting in each interval of heights, as ``[interval, node in z]``."""

    splitting: Splitting
    z: FloatArray
    chance: FloatArray


def expected_splittings(physics: Physics, partons: int, colored: bool | None = None) -> float:
    """Estimate the splittings of ``partons`` that start at the top, and refuse too many.

    If ``colored`` is given, only the splittings with a gluon are counted, or only the others.

    Every fermion is given the largest gauge coupling. The limit also holds for the Sudakov
    exponent, which sets the work even where the z limits keep the multiplicity down.
    """
    with np.errstate(all="ignore"):
        squares = [np.abs(row.samples) ** 2 * limits.FLAVORS**4 for row in physics.splittings]
    _require_few(physics, 0 if all(np.isfinite(row).all() for row in squares) else np.inf)

    y, width = np.linspace(0, physics.top, 257, retstep=True)
    kinds: dict[int, list[_Chances]] = {kind: [] for kind in (FERMION, *physics.bosons)}
    for splitting in physics.splittings:
        z, weights = splitting.quadrature(y, 24)
        chance = width * weights * splitting.strongest(y[:, None], z)
        kinds[splitting.parent].append(_Chances(splitting, z, chance))
    _require_few(
        physics, partons * max(sum(row.chance.sum() for row in rows) for rows in kinds.values())
    )

    # The mean number of splittings that descend from a parton of each kind, at each height.
    means = {kind: np.zeros_like(y) for kind in kinds}
    for node in range(1, len(y)):
        for kind, rows in kinds.items():
            gain = 0.0
            loss = 0.0
            for splitting, z, chance in rows:
                first, second = (
                    np.interp(restart(y[node], share), y[:node], means[daughter][:node])
                    for daughter, share in zip(
                        splitting.daughters, (z[node], 1 - z[node]), strict=True
                    )
                )
                counted = colored in (None, splitting.colored)
                gain += (chance[node] * (counted + first + second)).sum()
                loss += chance[node].sum()
            means[kind][node] = (means[kind][node - 1] + gain) / (1 + loss)
    expected = partons * float(max(mean[-1] for mean in means.values()))
    _require_few(physics, expected)
    return expected


def _require_few(physics: Physics, splittings: float) -> None:
    cure = _CURE + _COLOR_CURE if physics.colored else _CURE
    limits.require_within(splittings, limits.SPLITTINGS, _WHAT, cure)
