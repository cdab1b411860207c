"""The signs, codes and abbreviations that stand before or after an amount of money."""

import pandas as pd

_SIGNS = "(?:[A-Z]{1,3}|Mex|Col)?\\$U?|(?:CN|JP)¥|E£|[¢£¤¥฿₠-⃀＄￥円元원]"
_CODES = (
    "AED AFN AOA ARS AUD AZN BDT BGN BHD BRL BWP BYN CAD CHF CLP CNH CNY COP CRC CZK DKK DOP DZD EGP ETB EUR GBP GHS "
    "GTQ HKD HNL HRK HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KHR KRW KWD KZT LBP LKR MDL MKD MMK MNT MUR MXN MYR "
    "MZN NGN NOK NPR NZD OMR PKR PLN PYG QAR RMB RON RSD RUB RWF SAR SEK SGD THB TND TRY TTD TWD TZS UAH UGX USD UYU "
    "UZS VES VND XAF XOF ZAR ZMW "
)
_WORDS = r"[kK]r\.?|zł|Kč|Ft|lei|лв\.?|руб\.?|грн\.?|Rs\.?|Rp\.?|S?Fr\.|TL|S/\.?|[Ee]uros?|eur|usd|gbp|chf"
_NAMES = "|".join([*_CODES.split(), _WORDS])
_ALSO_WORDS = "ALL|AMD|BAM|BOB|CUP|GEL|MAD|PEN|PHP|RM|R"
"""These also start the names of rooms and products, so they count only beside cents or grouped thousands."""

SPACE = "[ \u00a0\u202f]"
_CLEARLY_MONEY = "[0-9][0-9.,'’ \u00a0\u202f]*[.,][0-9]{2,3}"
_OPENING = "[-+−(]?"
_PLACES = (
    (rf"^({_OPENING}){SPACE}*(?:{_SIGNS}){SPACE}*", r"\1"),
    (rf"{SPACE}*(?:{_SIGNS}|{_NAMES})([-)]?)$", r"\1"),
    # Letters that touch a whole number, as in CAD1042, make a key.
    (rf"^({_OPENING})(?:{_NAMES}){SPACE}+", r"\1"),
    (rf"^({_OPENING})(?:{_NAMES}|{_ALSO_WORDS}){SPACE}*(-?{_CLEARLY_MONEY}\)?)$", r"\1\2"),
    (rf"^({_OPENING}{_CLEARLY_MONEY}){SPACE}(?:{_ALSO_WORDS})$", r"\1"),
)
_ANY = f"{_SIGNS}|{_NAMES}|{_ALSO_WORDS}"


def without_currency(text: pd.Series) -> pd.Series:
    if not text.str.contains("[^-+0-9.,eE ]").any() or not text.str.contains(_ANY).any():
        return text
    for pattern, rest in _PLACES:
        text = text.str.replace(pattern, rest, regex=True)
    return text


def find_currencies(text: pd.Series) -> list[str]:
    """Return the currencies that the cells name, sorted."""
    amounts = text[text.notna() & (without_currency(text) != text)]
    return sorted(set(amounts.str.replace("[-+−–—()0-9.,'’ \u00a0\u202f]", "", regex=True).unique()))
