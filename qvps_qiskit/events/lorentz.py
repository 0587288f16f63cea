"""Four-vectors as arrays ``[(E, px, py, pz), ...]``."""

import numpy as np

from qvps_qiskit.base.arrays import FloatArray


def dot(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return the Minkowski product."""
    return a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3]


def boost(p: FloatArray, velocity: FloatArray) -> FloatArray:
    """Take ``p`` from a system's rest frame to the frame in which it has this four-velocity."""
    along = (p[1:] * velocity[1:]).sum(axis=0)
    space = p[1:] + velocity[1:] * (p[0] + along / (1 + velocity[0]))
    return np.concatenate([[velocity[0] * p[0] + along], space])


def reverse(p: FloatArray) -> FloatArray:
    """Flip the three-momentum. For a four-velocity this undoes `boost`."""
    return np.concatenate([p[:1], -p[1:]])


def with_time(time: FloatArray | float, space: FloatArray) -> FloatArray:
    """Join a time component and a three-vector."""
    return np.concatenate([np.broadcast_to(time, (1, *space.shape[1:])), space])


def directions(p: FloatArray) -> FloatArray:
    """Return the unit vector along each three-momentum, or zero for one at rest."""
    size = np.linalg.norm(p[1:], axis=0)
    return np.divide(p[1:], size, out=np.zeros_like(p[1:]), where=size > 0)


def perpendiculars(direction: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return two unit vectors that are perpendicular to a unit vector and to each other."""
    least = np.eye(3)[:, np.argmin(np.abs(direction), axis=0)]
    first = np.cross(direction, least, axis=0)
    first /= np.linalg.norm(first, axis=0)
    return first, np.cross(direction, first, axis=0)


def random_axes(count: int, rng: np.random.Generator) -> FloatArray:
    """Return ``[axis, component, count]``: three perpendicular unit vectors, oriented uniformly."""
    quaternion = rng.standard_normal((4, count))
    w, x, y, z = quaternion * np.sqrt(2 / (quaternion * quaternion).sum(axis=0))
    return np.array(
        [
            [1 - y * y - z * z, x * y - z * w, x * z + y * w],
            [x * y + z * w, 1 - x * x - z * z, y * z - x * w],
            [x * z - y * w, y * z + x * w, 1 - x * x - y * y],
        ]
    )
