"""A quick upper estimate of how much a model splits, for limits and for sizing work."""

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.physics import Physics

_WHAT = "The expected number of splittings in an event"
_CURE = "Lower the coupling (model.g or model.alpha0), the starting scale or the number of partons."


def expected_splittings(physics: Physics, partons: int) -> float:
    """Estimate the splittings of ``partons`` that start at the top, and refuse too many.

    Every fermion is given the largest gauge coupling. The limit also holds for the Sudakov
    exponent, which sets the work even where the z limits keep the multiplicity down.
    """
    with np.errstate(all="ignore"):
        finite = np.isfinite(np.abs(physics.samples) ** 2 * limits.FLAVORS**4).all()
    limits.require_within(0 if finite else np.inf, limits.SPLITTINGS, _WHAT, _CURE)
    y, width = np.linspace(0, physics.top, 257, retstep=True)
    emission, creation = physics.kernels.emission, physics.kernels.pair_creation
    (z, emit), (share, create) = emission.quadrature(y, 24), creation.quadrature(y, 24)
    emit = width * emit * physics.largest(emission.log_scale(y[:, None], z))
    create = width * create * physics.trace(creation.log_scale(y[:, None], share))
    exponent = max(emit.sum(), create.sum())
    limits.require_within(partons * exponent, limits.SPLITTINGS, _WHAT, _CURE)

    fermion, boson = np.zeros_like(y), np.zeros_like(y)
    for j in range(1, len(y)):
        for counts, rate, at, partner in (
            (fermion, emit[j], z[j], boson),
            (boson, create[j], share[j], fermion),
        ):
            line = 1 + np.interp(restart(y[j], at), y[:j], fermion[:j])
            gain = (rate * (line + np.interp(restart(y[j], 1 - at), y[:j], partner[:j]))).sum()
            counts[j] = (counts[j - 1] + gain) / (1 + rate.sum())
    expected = partons * float(max(fermion[-1], boson[-1]))
    limits.require_within(expected, limits.SPLITTINGS, _WHAT, _CURE)
    return expected
