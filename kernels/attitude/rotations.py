"""Vectors and quaternions as tuples, which the compiler keeps in registers."""

import math

import numpy as np

from ..core.checks import Floats
from ..core.step import Fields
from ..native.intrinsics import fma

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # w, x, y, z
Matrix = tuple[Vector, Vector, Vector]  # by rows

ZERO = (0.0, 0.0, 0.0)
DEGREE = math.pi / 180
_DEGREES = 1 / DEGREE  # in a radian
# (atan(t) - t) / t³ as a polynomial in t², through its Chebyshev points for t up to tan(π/8).
_ARCTANGENT = (
    *(-0.33333333333266185, 0.19999999949849898, -0.14285708110025228, 0.11110819708574257),
    *(-0.09084101808736819, 0.07604799663557896, -0.06027307138247752, 0.0329568087548122),
)


def vector(array: Fields, first: int = 0) -> Vector:
    return array[first], array[first + 1], array[first + 2]


def quaternion(array: Fields) -> Quaternion:
    return array[0], array[1], array[2], array[3]


def store(array: Fields, v: Vector) -> None:
    array[0], array[1], array[2] = v


def store_quaternion(array: Fields, q: Quaternion) -> None:
    array[0], array[1], array[2], array[3] = q


def accumulate(array: Fields, v: Vector, weight: float) -> None:
    store(array, plus(vector(array), v, weight))


def approach(array: Fields, v: Vector, share: float) -> None:
    """Move a stored vector some of the way to another."""
    accumulate(array, minus(v, vector(array)), share)


def plus(a: Vector, b: Vector, weight: float) -> Vector:
    return fma(weight, b[0], a[0]), fma(weight, b[1], a[1]), fma(weight, b[2], a[2])


def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def scaled(v: Vector, factor: float) -> Vector:
    return factor * v[0], factor * v[1], factor * v[2]


def dot(a: Vector, b: Vector) -> float:
    return fma(a[2], b[2], fma(a[1], b[1], a[0] * b[0]))


def squared(v: Vector) -> float:
    return dot(v, v)


def cross(a: Vector, b: Vector) -> Vector:
    return (
        fma(a[1], b[2], -a[2] * b[1]),
        fma(a[2], b[0], -a[0] * b[2]),
        fma(a[0], b[1], -a[1] * b[0]),
    )


def rotated(m: Matrix, v: Vector) -> Vector:
    return dot(m[0], v), dot(m[1], v), dot(m[2], v)


def product(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        fma(a[0], b[0], -a[1] * b[1]) - fma(a[2], b[2], a[3] * b[3]),
        fma(a[0], b[1], a[1] * b[0]) + fma(a[2], b[3], -a[3] * b[2]),
        fma(a[0], b[2], -a[1] * b[3]) + fma(a[2], b[0], a[3] * b[1]),
        fma(a[0], b[3], a[1] * b[2]) - fma(a[2], b[1], -a[3] * b[0]),
    )


def normalised(q: Quaternion) -> Quaternion:
    factor = 1.0 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return factor * q[0], factor * q[1], factor * q[2], factor * q[3]


def matrix(q: Quaternion) -> Matrix:
    w, x, y, z = q
    x2, y2, z2 = x + x, y + y, z + z
    return (
        (1.0 - y * y2 - z * z2, x * y2 - w * z2, x * z2 + w * y2),
        (x * y2 + w * z2, 1.0 - x * x2 - z * z2, y * z2 - w * x2),
        (x * z2 - w * y2, y * z2 + w * x2, 1.0 - x * x2 - y * y2),
    )


def turn(angles: Vector) -> Quaternion:
    """The rotation about a vector by its length, in radians."""
    # Series in the squared half angle, which are exact to rounding once it has been halved enough.
    square, share, halvings = squared(angles) / 4, 0.5, 0
    while square > 0.002:
        square, share, halvings = square / 4, share / 2, halvings + 1
    fourth = square * square
    cosine = fma(fourth, fma(square, -1 / 720, 1 / 24), fma(square, -1 / 2, 1.0))
    sine = share * fma(fourth, fma(square, -1 / 5040, 1 / 120), fma(square, -1 / 6, 1.0))
    q = cosine, sine * angles[0], sine * angles[1], sine * angles[2]
    for _ in range(halvings):
        q = normalised((2 * q[0] * q[0] - 1.0, 2 * q[0] * q[1], 2 * q[0] * q[2], 2 * q[0] * q[3]))
    return q


def upright(v: Vector) -> Quaternion:
    """The shortest rotation that points a vector, which is not zero, along z."""
    length = math.sqrt(squared(v))
    if length + v[2] <= 1e-12 * length:
        return 0.0, 1.0, 0.0, 0.0
    return normalised((length + v[2], v[1], -v[0], 0.0))


def bearing(y: float, x: float) -> float:
    """`math.atan2` to within 1e-13, at a third of its cost, and with the same bits everywhere."""
    low, high = min(abs(x), abs(y)), max(abs(x), abs(y), 1e-300)
    diagonal = 1.0 if low > (math.sqrt(2) - 1) * high else 0.0  # so that the angle is from 45°
    t = (low - diagonal * high) / (high + diagonal * low)
    s = t * t
    c, s2 = _ARCTANGENT, s * s
    series = (c[0] + s * c[1]) + s2 * (c[2] + s * c[3])
    series += s2 * s2 * ((c[4] + s * c[5]) + s2 * (c[6] + s * c[7]))
    # From here on, it is reflected into its octant with signs, since branches would be guessed ill.
    angle = (diagonal - 1.0) * (math.pi / 4) + t + t * s * series
    angle = math.copysign(angle, abs(y) - abs(x)) - math.pi / 4
    return math.copysign(math.pi / 2 - math.copysign(angle, x), y)


def wrapped(angle: float, whole_turn: float) -> float:
    """The same direction within half a turn of zero."""
    turns: float = np.floor(0.5 - angle * (1 / whole_turn))
    return min(angle + whole_turn * turns, whole_turn / 2)  # which rounding could pass


def euler(q: Quaternion) -> Vector:
    """Roll, pitch and yaw in degrees, such that the rotation is Rz(yaw) Ry(pitch) Rx(roll).

    They come from half of yaw + roll and of yaw - roll. At a pitch of 90° one of those means
    nothing, but the other stays exact, and so the three angles still give the right rotation.
    """
    w, x, y, z = q
    half_sum, half_difference = bearing(z + x, w - y), bearing(z - x, w + y)
    cosine = math.sqrt(((w - y) ** 2 + (z + x) ** 2) * ((w + y) ** 2 + (z - x) ** 2))
    pitch = bearing(2 * (w * y - x * z), cosine)
    roll, yaw = (half_sum - half_difference) * _DEGREES, (half_sum + half_difference) * _DEGREES
    return wrapped(roll, 360.0), min(max(pitch * _DEGREES, -90.0), 90.0), wrapped(yaw, 360.0)


def fill_angles(
    w: Floats, x: Floats, y: Floats, z: Floats, roll: Floats, pitch: Floats, yaw: Floats
) -> int:
    """`euler` for columns of quaternions, in a loop that the compiler vectorises."""
    for i in range(len(w)):
        angles = euler((w[i], x[i], y[i], z[i]))
        roll[i], pitch[i], yaw[i] = (math.nan, math.nan, math.nan) if math.isnan(w[i]) else angles
    return 0
