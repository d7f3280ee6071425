"""Amounts of money: a currency before or after a number, and an accountant's brackets."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from ..doubts import Doubts
from ..errors import quote

_CODES = """
    AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN
    BZD CAD CDF CHF CLP CNH CNY COP CRC CUP CVE CZK DEM DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP FRF
    GBP GBX GEL GHS GIP GMD GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES
    KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR
    MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RMB RON RSD RUB RWF
    SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH
    UGX USD UYU UZS VES VND VUV WST XAF XAG XAU XCD XCG XOF XPF YER ZAR ZMW ZWG
    BTC XBT ETH SOL BNB XRP DAI USDT USDC BUSD
"""
_WORDS = """
    GBp usd eur gbp jpy chf kr Kr zł Kč Ft lei лв руб грн din TL Fr SFr Rs Rp RM R S/ KSh 円 元 원
"""  # noqa: RUF001
_LETTERED = frozenset((_CODES + _WORDS).split())
_SIGNS = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR", "₩": "KRW"}
WITH_A_POINT = frozenset("$£¥₹₩￥")
"""Signs after which "1,234" is a thousand and more, since those who use them write a point."""

_PARTS = re.compile(r"(?P<before>\D*?)(?P<figure>[.,]?\d(?:.*\d)?)(?P<after>\D*)", re.ASCII)
_PUNCTUATION = re.compile(r"[-+()\s]")


class Amount(NamedTuple):
    figure: str  # with its sign
    currency: str  # empty if there were only brackets


def split(text: str) -> Amount | None:
    """Take apart text such as "-$5", "5,00 €" or "(1,200)". The figure is not checked."""
    if not (parts := _PARTS.fullmatch(text)):
        return None
    before, figure, after = parts.groups()
    if figure[0] == "." and before[-1:].isalpha() and before not in _CODES.split():  # "Rs.5"
        figure = figure[1:]
    marks = tuple("".join("".join(_PUNCTUATION.findall(side)).split()) for side in (before, after))
    words = [word for side in (before, after) for word in _PUNCTUATION.split(side) if word]
    words = [word.removesuffix(".") for word in words]
    if marks not in (("", ""), ("+", ""), ("-", ""), ("(", ")")) or len(words) > 2:
        return None
    if not all(map(_is_currency, words)) or not (words or marks[1]):
        return None
    if before[-1:].isalpha() and figure.isdigit():
        return None  # "R1" and "TOP10" are names
    sign = "-" if marks[0] in ("-", "(") else ""
    return Amount(sign + figure, max(words, key=len, default=""))  # "$5 CAD" is in CAD


def _is_currency(word: str) -> bool:
    if word in _LETTERED:
        return True
    sign = word.strip("ABCDEFGHIJKLMNOPQRSTUVWXYZ")  # as in "HK$"
    return len(word) <= 4 and len(sign) == 1 and unicodedata.category(sign) == "Sc"


class Watch:
    """Raises a doubt if a column has amounts in a currency other than its usual one."""

    def __init__(self, column: str, sample: Iterable[str], doubts: Doubts) -> None:
        self._column, self._doubts = column, doubts
        counts = Counter(sample)
        self._usual = max(counts, key=counts.__getitem__, default=None)

    def __call__(self, currency: str) -> None:
        self._usual = usual = self._usual or currency
        if _SIGNS.get(currency, currency) != _SIGNS.get(usual, usual):
            both = " and ".join(sorted([usual, currency]))
            self._doubts.add(
                "two_currencies",
                f"{quote(self._column)} has amounts in both {both}. The figures were read as they "
                "stand, with no conversion. Unless each key keeps to one currency, choose rows "
                "with source.where, or give each currency a key with --column key=NAME.",
                subject=f"{self._column} {both}",
            )
