"""Keep acceptances at or below 1 by refusing coarse steps, never by clipping."""

import math

import numpy as np

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.model.kernels import EMISSION, Kernel, spread_z
from qvps_qiskit.model.physics import Physics


def peak_rate(physics: Physics, kernel: Kernel, y: FloatArray) -> FloatArray:
    """Return the largest acceptance per unit of height, over all z and flavours."""
    z, _ = spread_z(y, np.linspace(-1, 1, 129))
    strength = physics.largest if kernel is EMISSION else physics.trace
    column = y[..., None]
    return (kernel.weight(column, z) * strength(kernel.log_scale(column, z))).max(axis=-1)


def fewest_steps(physics: Physics) -> int:
    """Return a number of grid intervals with which one line's acceptance stays below 1."""
    peak = peak_rate(physics, EMISSION, np.linspace(0, physics.top, 257)).max()
    return max(1, math.ceil(1.001 * peak * physics.top))


def too_coarse(acceptance: float, steps: int, needed: int) -> QvpsError:
    """Return the error for an acceptance above 1."""
    return QvpsError(
        f"With --steps {steps} an acceptance reaches {acceptance:.3g}, which is above 1. "
        f"At least {needed} steps are needed; leave --steps out to have them chosen."
    )
