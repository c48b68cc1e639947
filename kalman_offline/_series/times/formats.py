"""Times in a format that the user gives, in the directives of `strptime`."""

import datetime
import re

from kalman_offline._support.dates import DAY, EPOCH, Date

# These are tried on a column that no order of day and month fits.
WELL_KNOWN = (
    "%G-W%V",  # the weeks of ISO 8601
    "%G-W%V-%u",
    "%YM%m",  # the months of statistical offices
    "%a %b %d %H:%M:%S %Y",  # C's ctime
    "%d/%b/%Y:%H:%M:%S %z",  # web servers' logs
)

_WIDTHS = {"Y": 4, "j": 3} | dict.fromkeys("ymdHIMS", 2)
_ONLY_DIGITS = re.compile(rf"(%[{''.join(_WIDTHS)}])+")
_FRACTION_DIRECTIVE = re.compile(r"(?<=%S)[.,]%f")
_SAMPLE = datetime.datetime(2001, 12, 23, 14, 35, 46, tzinfo=datetime.UTC)


def is_valid_format(time_format: object) -> bool:
    """Whether it has a directive, and reads what it writes."""
    if not isinstance(time_format, str) or "%" not in time_format:
        return False
    try:
        _parse(_SAMPLE.strftime(time_format), time_format)
    except (ValueError, re.error):
        return False
    return True


def has_date(time_format: str) -> bool:
    return bool(re.search("%[YymdjbBcxGVUW]", time_format))


def read_formatted(cell: str, time_format: str) -> Date:
    """Read one cell, or raise ValueError. Its seconds may have any number of decimals, or none."""
    text = cell.strip()
    whole_format = _FRACTION_DIRECTIVE.sub("", time_format)
    decimals = ""
    if found := _find_decimals(text, whole_format):
        decimals = found[1]
        text = text[: found.start()] + text[found.end() :]
    moment = _parse(_with_leading_zeros(text, whole_format), whole_format)
    since = moment.replace(tzinfo=None) - EPOCH
    seconds = since.seconds + DAY * since.days * has_date(time_format)
    fraction = float("0." + decimals) + moment.microsecond / 1e6
    offset = moment.utcoffset()
    if offset is None:
        return Date(seconds, fraction, None)
    zone = round(offset.total_seconds())
    return Date(seconds - zone, fraction, zone)


def spell_formatted(moment: datetime.datetime, time_format: str, example: str) -> str:
    """With as many decimals as the example has, or more if the moment needs them."""
    whole_format = _FRACTION_DIRECTIVE.sub("", time_format)
    found = _find_decimals(example, whole_format)
    digits = decimals_of(moment, len(found[1]) if found else 0)
    if digits and "%f" not in whole_format:
        point = found[0][0] if found else "."
        whole_format = whole_format.replace("%S", f"%S{point}{digits}")
    return moment.strftime(whole_format)


def decimals_of(moment: datetime.datetime, least: int) -> str:
    """The digits of its fraction of a second, padded to so many."""
    return f"{moment.microsecond:06}".rstrip("0").ljust(least, "0")


def _parse(text: str, time_format: str) -> datetime.datetime:
    """A week stands for its first day. Without a day, `strptime` would ignore the week."""
    if re.search("%[UVW]", time_format) and not re.search("%[aAuwdj]", time_format):
        first_day = 0 if "%U" in time_format else 1
        return datetime.datetime.strptime(f"{text} {first_day}", f"{time_format} %w")
    return datetime.datetime.strptime(text, time_format)


def _find_decimals(text: str, whole_format: str) -> re.Match[str] | None:
    """The point that the format does not account for, and the digits after it."""
    before, seconds, _ = whole_format.partition("%S")
    if not seconds:  # but a whole number may stand in a column of floats
        is_number = _ONLY_DIGITS.fullmatch(whole_format)
        return re.search(r"\.(0+)$", text) if is_number else None
    points = list(re.finditer(r"[.,](\d*)", text))
    if len(points) <= len(re.findall("[.,]", whole_format)):
        return None
    return points[len(re.findall("[.,]", before))]


def _with_leading_zeros(text: str, whole_format: str) -> str:
    """As a number, 01:15:58 is 11558, which `strptime` would take for 11:55:08."""
    words = text.split()
    patterns = whole_format.split()
    if len(words) != len(patterns):
        return text
    for place, pattern in enumerate(patterns):
        if _ONLY_DIGITS.fullmatch(pattern) and words[place].isdecimal() and pattern[:2] != "%Y":
            words[place] = words[place].zfill(sum(_WIDTHS[letter] for letter in pattern[1::2]))
    return " ".join(words)
