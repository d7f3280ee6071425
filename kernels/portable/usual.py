"""Short ways to the sums, products and comparisons of `doubles.py`, for the usual operands.

They take a third of the instructions. A number is its `head`, which is the sign and the exponent,
a significand of 53 bits, and a `rest` of 32 more. Results that are near the ends of the range, or
in which much has cancelled, are left to `exactly`.
"""

from ..core.step import Fields
from ..native.intrinsics import rarely
from .doubles import (
    BIAS,
    SIGN,
    SPECIAL,
    exponent_of,
    is_nan,
    is_ordinary,
    odd_product,
    significand_of,
)
from .instructions import exactly, is_within, leading_zeros, lower_product, upper_product, word

_REST = 2**32 - 1
_ONE = BIAS << 52
_LEAST, _BEYOND = 32, SPECIAL - 4  # exponents from which a result cannot leave the range
_NEGLIGIBLE = 56  # places; a term that is so much smaller changes nothing
_DECLINED = 0


def add(operands: Fields) -> int:
    a: int = operands[0]
    b: int = operands[1]
    if exponent_of(a) < exponent_of(b):
        a, b = b, a
    places, total = word(exponent_of(a) - exponent_of(b)), _DECLINED
    if is_within(exponent_of(a), _LEAST, _BEYOND):
        if places >= _NEGLIGIBLE or exponent_of(b) == 0:
            return a
        total = _sum(a >> 52, significand_of(a), 0, significand_of(b), 0, places, a ^ b < 0)
    return int(exactly(a, _ONE, b)) if rarely(total == _DECLINED) else total


def subtract(operands: Fields) -> int:
    operands[1] ^= SIGN
    return add(operands)


def multiply(operands: Fields) -> int:
    a, b = operands[0], operands[1]
    if rarely(not _have_usual_product(a, b)):
        return int(exactly(a, b, SIGN)) if is_ordinary(a) and is_ordinary(b) else odd_product(a, b)
    head, significand, rest = _product(a, b)
    return _rounded(head, significand, rest)


def fused(operands: Fields) -> int:
    a, b, total = operands[0], operands[1], _DECLINED
    c: int = operands[2]
    if _have_usual_product(a, b):
        head, product, rest = _product(a, b)
        lead, differ = word(exponent_of(c) - (head & SPECIAL)), a ^ b ^ c < 0
        if exponent_of(c) == 0:
            return _rounded(head, product, rest)
        if is_within(lead, -31, 1):  # so that no bit of c is lost, as the product's are
            total = _sum(head, product, rest, significand_of(c), 0, word(-lead), differ)
        elif lead > 0 and exponent_of(c) < _BEYOND:
            if lead >= _NEGLIGIBLE:
                return c
            total = _sum(c >> 52, significand_of(c), 0, product, rest, lead, differ)
    return int(exactly(a, b, c)) if rarely(total == _DECLINED) else total


def is_less(operands: Fields) -> int:
    a, b = operands[0], operands[1]
    return 0 if is_unordered(operands) or _are_zero(a, b) else int(_precedes(a, b))


def is_at_most(operands: Fields) -> int:
    a, b = operands[0], operands[1]
    return 0 if is_unordered(operands) else int(_are_zero(a, b) or not _precedes(b, a))


def is_equal(operands: Fields) -> int:
    a, b = operands[0], operands[1]
    return int(not is_nan(a) if a == b else _are_zero(a, b))


def is_unordered(operands: Fields) -> int:
    a, b = operands[0], operands[1]
    if rarely(exponent_of(a) == SPECIAL or exponent_of(b) == SPECIAL):
        return int(is_nan(a) or is_nan(b))
    return 0


def _are_zero(a: int, b: int) -> bool:
    return exponent_of(a | b) == 0


def _precedes(a: int, b: int) -> bool:
    return a > b if a & b < 0 else a < b


def _have_usual_product(a: int, b: int) -> bool:
    exponent = exponent_of(a) + exponent_of(b) - BIAS
    return is_ordinary(a) and is_ordinary(b) and is_within(exponent, _LEAST, _BEYOND)


def _product(a: int, b: int) -> tuple[int, int, int]:
    head = word((a >> 52) + (b >> 52) - BIAS + 1)  # two minus signs carry out of the head
    a, b = significand_of(a) << 11, significand_of(b)
    significand, lower = upper_product(a, b), lower_product(a, b)
    rest = lower >> 32 & _REST | (lower & _REST != 0)
    if significand & 1 << 52:
        return head, significand, rest
    return word(head - 1), significand << 1 | rest >> 31, rest << 1 & _REST


def _sum(
    head: int, total: int, rest: int, term: int, term_rest: int, places: int, differ: bool
) -> int:
    """The first number plus a term whose exponent is lower by `places`, or minus it."""
    if rarely(places >= 32):
        term, term_rest = term >> 32, term & _REST | (term_rest != 0)
    places &= 31
    is_inexact = word(word(term_rest << 1) << (31 - places)) != 0
    term, term_rest = term >> places, (term << 32 | term_rest) >> places & _REST | is_inexact
    if differ:
        total, rest = total - term - (rest < term_rest), rest - term_rest & _REST
        if rarely(total < 0):
            head, total, rest = head ^ 0x800, -total - (rest != 0), -rest & _REST
        if not total & 1 << 52:
            if rarely(word(total >> 32) == 0):
                return _DECLINED
            places = leading_zeros(total & ~_REST) - 11 & 31
            total = total << places | rest >> 1 >> (31 - places)
            head, rest = head - places, rest << places & _REST
    else:
        total, rest = total + term + (rest + term_rest >> 32), rest + term_rest & _REST
        if total & 1 << 53:
            head, total, rest = head + 1, total >> 1, (total & 1) << 31 | rest >> 1 | rest & 1
    return _rounded(head, total, rest)


def _rounded(head: int, significand: int, rest: int) -> int:
    """Round a significand.

    A tie goes to the even neighbour. The significand's leading bit adds one to the exponent.
    """
    return (head - 1 << 52) + significand + ((rest | significand & 1) > 2**31)
