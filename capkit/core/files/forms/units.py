"""Units as people write them: in a header, in a row under it, or beside each number."""

import re
import unicodedata

from capkit.core.files.columns import Column

MINUTES_AND_SECONDS = "mm:ss"
HOURS_AND_MINUTES = "hh:mm"
IN_EACH_CELL = "?"

# For each dimension, the size of each unit and its spellings.
_DIMENSIONS: tuple[dict[float, str], ...] = (
    {
        1: "s sec secs second seconds sek sekunden 秒",
        60: "min mins minute minutes minuten mn m 分 分钟",
        3600: "h hr hrs hour hours std stunden 小时",
    },
    {
        1: "m metre metres meter meters 米",
        1000: "km kilometre kilometres kilometer kilometers",
        0.3048: "ft foot feet",
        0.9144: "yd yds yard yards",
        20.1168: "ch chain chains",
        1609.344: "mi mile miles",
    },
    {1: "km/h kmh kph kmph", 3.6: "m/s", 1.609344: "mph"},
    {1: "permille permil promille ‰ mm/m", 10: "% percent"},
    {1: "t tonne tonnes", 0.001: "kg"},
    {1: "kn", 0.001: "n"},
    {1: "kw", 1000: "mw"},
    {1: "m/s2 m/s^2 ms2 ms-2"},
    {1: "degrees deg °"},
    {1: "trains train züge count number no x"},
)
_SIZES = [{word: size for size, words in sizes.items() for word in words.split()} for sizes in _DIMENSIONS]
_TIME, _LENGTH = _SIZES[:2]
_CLOCKS = {
    **dict.fromkeys(("hh:mm", "h:mm", "hhmm", "hh:mm:ss", "h:mm:ss", "time", "clock", "uhr"), HOURS_AND_MINUTES),
    **dict.fromkeys(("mm:ss", "m:ss", "min:s", "min:sec"), MINUTES_AND_SECONDS),
}
_AMOUNT = re.compile(r"([+-]?[\d.,][\d.,'’ ]*?)\s*([^\d\s.,'’+-](?:[^\d]|(?<=[s^-])2$)*)")
_UNIT_OF_HEADER = re.compile(r"(.+?)(?:\s*[(\[]([^()\[\]]+)[)\]]|(?:,?\s+in\s+|[\s_,]+)([^\s_]+))")
_LONGEST = 100


def spelt(text: str) -> str:
    """ "[km/h]" and "in Min." are km/h and min."""
    word = unicodedata.normalize("NFKC", text).casefold().strip("()[] .")
    word = word.removeprefix("in ").replace(" ", "")
    return _CLOCKS.get(word, word)


def is_unit(text: str) -> bool:
    word = spelt(text)
    return word in _CLOCKS or any(word in sizes for sizes in _SIZES)


def size_in(column: Column, unit: str) -> float | None:
    """How many of the column's own units one of this is, or None if it measures something else."""
    given, own = spelt(unit), spelt(column.unit or ("s" if column.kind in ("seconds", "time", "clock") else ""))
    if given == own:
        return 1
    if not own:
        return 0.01 if given in ("%", "percent") and column.most == 1 else 1 if given in _SIZES[-1] else None
    sizes = _LENGTH if own == "m" else next((sizes for sizes in _SIZES if own in sizes), {})
    if sizes is _TIME and given in _CLOCKS:
        return 1
    return sizes[given] / sizes[own] if given in sizes else None


def seconds_in(column: Column) -> float | None:
    """The column's unit in seconds, if it is a time."""
    return 1 / size if (size := size_in(column, "s")) else None


def amounts(text: str) -> list[tuple[str, str]]:
    """The numbers and units of "160 m" or "1 min 30 s". Nothing if it is no such text."""
    found = _AMOUNT.findall(text) if len(text) < _LONGEST else []
    return found if "".join(map("".join, found)).replace(" ", "") == text.replace(" ", "") else []


def stem_of(column: Column) -> str:
    """Its name without its unit: `length` for `length_m`."""
    stem, _, suffix = column.name.rpartition("_")
    return stem if stem and column.unit and size_in(column, suffix) == 1 else column.name


def split_header(header: str) -> tuple[str, str]:
    """The name and the unit of "Length (km)" or "dwell_min". With no unit, the header and ""."""
    match = _UNIT_OF_HEADER.fullmatch(header.strip()[:_LONGEST])
    return (match[1], unit) if match and is_unit(unit := match[2] or match[3]) else (header, "")
