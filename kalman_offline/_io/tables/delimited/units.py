"""Recognise a row of units, so that it is told from a first row of bad cells."""

import re
from collections.abc import Collection, Sequence

_BRACKETED = re.compile(r"\[.*\]|\(\D.*\)")
_BLANK = ("", "-", "--")

_PREFIX = "[pnuµμmcdhkMG]?"
_SYMBOLS = "m|s|g|[lL]|t|A|V|W|Wh|Ah|VA|N|Nm|J|Pa|bar|Hz|K|C|F|S|T|Ω|[oO]hm|mol|rad|B|eV|Sv"
_WORDS = (
    r"%|%rh|‰|°[cfk]?|deg(?:ree)?s?[ _]?[cfktnew]?|celsius|kelvin|radians?|"
    r"(?:milli|micro|nano)?sec(?:ond)?s?|mins?|minutes?|mn|h|hrs?|hours?|d|dy|days?|mo|months?|"
    r"yrs?|years?|(?:kilo|centi|milli)?met(?:er|re)s?|ft|feet|in|inch|mi|nmi|mph|kph|kmh|mps|"
    r"kts?|kn|knots?|rpm|bpm|psi|atm|mmhg|lbs?|gal|cfs|volts?|amps?|watts?|db[am]?|pp[mbt]|psu|"
    r"ntu|lux|lx|px|counts?|lsb|units?|unitless|usd|eur|gbp|[$€£]|utc|"
    r"avg|smp|mean|max|tot"  # how a logger summarised each interval
)
_FACTOR = rf"(?:{_PREFIX}(?:{_SYMBOLS})|(?i:{_WORDS}))(?:\^?-?\d|[²³]|⁻[¹²³])?"
_UNIT = re.compile(rf"(?:1/)?{_FACTOR}(?:[/*·. ]{_FACTOR}){{0,4}}")
_DATE_PATTERN = re.compile(r"(?:yyyy|dd|mm|hh)[-/:.][-/:. ymdhst]+", re.IGNORECASE)


def are_bracketed(cells: Sequence[str]) -> bool:
    """Whether the cells are plainly units, as [s] and (degC) are."""
    filled = [cell for cell in cells if cell not in _BLANK]
    return bool(filled) and all(map(_BRACKETED.fullmatch, filled))


def are_units(cells: Sequence[str], numeric: Collection[int]) -> bool:
    """Whether at least half of the cells above the `numeric` columns are well-known units."""
    has_data = any(cell[:1].isdigit() and not _is_unit(cell) for cell in cells)
    filled = [cell for j, cell in enumerate(cells) if j in numeric and cell not in _BLANK]
    known = sum(map(_is_unit, filled))
    return not has_data and known > 0 and 2 * known >= len(filled)


def _is_unit(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (_UNIT, _BRACKETED, _DATE_PATTERN))
