"""Arithmetic on the bits of doubles, for a processor that has none: IEEE 754, to the nearest.

A toolchain's own would give other bits than a desktop does. newlib's `fma` rounds twice, and no
library takes subnormal numbers for zero, as the processors do while steps run.

Every function takes the bits of its operands, as signed integers in an array, and returns those
of the result. A significand that has lost bits has its lowest bit set, which is enough to round by.
"""

from ..core.step import Fields
from ..native.intrinsics import rarely
from .instructions import (
    is_within,
    leading_zeros,
    lower_product,
    short_quotient,
    upper_product,
    word,
)

SIGN, SIZE = -(2**63), 2**63 - 1
_ONE, _FRACTION = 2**52, 2**52 - 1
_INFINITY, _NAN = 0x7FF << 52, 0x7FF8 << 48
BIAS, SPECIAL = 1023, 0x7FF  # exponents: that of 1.0, and that of infinity and NaN
_TOP = 61  # the place of the leading bit in a significand that is about to be rounded
_LOW_BITS = 62  # in the lower half of a wide number
_LOW = 2**_LOW_BITS - 1


def exactly(operands: Fields) -> int:
    """a·b + c, rounded once."""
    a, b, c = operands[0], operands[1], operands[2]
    if rarely(not (is_ordinary(a) and is_ordinary(b) and exponent_of(c) != SPECIAL)):
        return odd_sum(a, b, c)
    upper, lower = _product(a, b)
    sign, exponent = (a ^ b) & SIGN, exponent_of(a) + exponent_of(b) - BIAS
    addend, lead = significand_of(c) << 7, exponent_of(c) - exponent  # both have 1.0 at bit 59
    if rarely(exponent_of(c) == 0):
        addend, lead = 0, 0
    if lead > 2:  # the product cannot cancel more than one bit, so its upper half is enough
        smaller = _shortened(upper | (lower != 0), lead)
        total = addend + (smaller if c ^ sign >= 0 else -smaller)
        return _normalised(c & SIGN, exponent_of(c) + 2, total)

    if lead >= 0:
        addend, rest = addend << lead, 0
    elif lead > -_LOW_BITS:
        addend, rest = addend >> -lead, addend << (_LOW_BITS + lead) & _LOW
    else:
        addend, rest = 0, _shortened(addend, -lead - _LOW_BITS)
    if c ^ sign < 0:
        addend, rest = -addend, -rest
    upper, lower = _carried(upper + addend, (lower >> 2 & _LOW) + rest)
    if upper < 0:
        sign = sign ^ SIGN
        upper, lower = _carried(-upper, -lower)
    while rarely(upper >> 55 == 0):  # so much has cancelled that the lower half is needed
        if upper | lower == 0:
            return 0
        upper, lower, exponent = upper << 6 | lower >> 56, lower << 6 & _LOW, exponent - 6
    return _normalised(sign, exponent + 2, upper | (lower != 0))


def divide(operands: Fields) -> int:
    a, b = operands[0], operands[1]
    if rarely(not (is_ordinary(a) and is_ordinary(b))):
        if exponent_of(b) == 0:
            return odd_product(a, b & SIGN | _INFINITY)
        return odd_product(a, b & SIGN if b & SIZE == _INFINITY else b)
    rest, divisor, quotient = significand_of(a), significand_of(b), 0
    rough = (divisor >> 37) + 1
    for _ in range(6):  # nine bits at a time, by a division of 32 bits that may fall one short
        digit = short_quotient(rest >> 28, rough)
        rest, quotient = (rest << 9) - digit * divisor, (quotient << 9) + digit
    if rest >= divisor:
        rest, quotient = rest - divisor, quotient + 1
    exponent = exponent_of(a) - exponent_of(b) + BIAS
    return _normalised((a ^ b) & SIGN, exponent + 6, quotient << 1 | (rest != 0))


def root(operands: Fields) -> int:
    a: int = operands[0]
    if exponent_of(a) == 0:
        return a & SIGN
    if a < 0 or exponent_of(a) == SPECIAL:
        return _NAN if a < 0 else a
    power = exponent_of(a) - BIAS
    rest, twice, bit = significand_of(a) << (2 + (power & 1)), 0, 1 << 54
    while bit:  # long division, by twice the root so far
        if rest >= twice + bit:
            rest, twice = rest - twice - bit, twice + 2 * bit
        rest, bit = rest << 1, bit >> 1
    return _rounded(0, (power >> 1) + BIAS, twice << 6 | (rest != 0))


def exponent_of(a: int) -> int:
    exponent: int = word(a >> 52 & SPECIAL)
    return exponent


def significand_of(a: int) -> int:
    return a & _FRACTION | _ONE


def is_ordinary(a: int) -> bool:
    return is_within(exponent_of(a), 1, SPECIAL)


def is_nan(a: int) -> bool:
    return a & SIZE > _INFINITY


def _product(a: int, b: int) -> tuple[int, int]:
    """The two halves of the product of two significands. The upper has 1.0 at bit 59."""
    a, b = significand_of(a) << 10, significand_of(b) << 9
    return upper_product(a, b), lower_product(a, b)


def odd_product(a: int, b: int) -> int:
    """The product of factors of which at least one is zero, infinite or NaN."""
    if exponent_of(a) != SPECIAL and exponent_of(b) != SPECIAL:
        return (a ^ b) & SIGN
    if is_nan(a) or is_nan(b) or exponent_of(a) == 0 or exponent_of(b) == 0:
        return _NAN
    return (a ^ b) & SIGN | _INFINITY


def odd_sum(a: int, b: int, c: int) -> int:
    """a·b + c, where a factor is zero or some operand is infinite or NaN."""
    if is_ordinary(a) and is_ordinary(b):
        return c
    product = odd_product(a, b)
    if exponent_of(product) == 0:
        return c if exponent_of(c) else product & c & SIGN
    return _NAN if is_nan(c) or product ^ c == SIGN else product


def _carried(upper: int, lower: int) -> tuple[int, int]:
    return upper + (lower >> _LOW_BITS), lower & _LOW


def _shortened(significand: int, places: int) -> int:
    places = min(places, 63)
    kept = significand >> places
    return kept | (kept << places != significand)


def _normalised(sign: int, exponent: int, significand: int) -> int:
    """Like `_rounded`, for a leading bit that may be anywhere up to one above `_TOP`."""
    if rarely(significand >> _TOP > 1):
        significand, exponent = _shortened(significand, 1), exponent + 1
    places = leading_zeros(significand) - (63 - _TOP)
    return _rounded(sign, exponent - places, significand << places)


def _rounded(sign: int, exponent: int, significand: int) -> int:
    """Round a significand.

    A tie goes to the even neighbour. A carry out of the fraction raises the exponent.
    """
    significand = significand + 0xFF + (significand >> 9 & 1) >> 9
    if rarely(not 0 < exponent < SPECIAL):
        if exponent > 0:
            return sign | _INFINITY
        if exponent + (significand >> 53) <= 0:
            return sign
    return sign | (exponent - 1 << 52) + significand
