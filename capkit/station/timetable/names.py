"""A timetable's names as its case spells them, and the type of a train that names none."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, partial

from capkit.core.errors import warn
from capkit.core.files.columns import Row, fold
from capkit.core.files.forms.spelling import Spellings, respell
from capkit.core.wording import counted, some
from capkit.station.case import Case, TrainType
from capkit.station.paths import Step, name_of, steps, tracks_named

_PLATFORM_NUMBER = re.compile(
    r"(?:(?:platform|plat|pl|p|track|t|gleis|gl)\.? ?)?0*(\d{1,9}(?: ?[a-f])?)(?:[.,]0+|g|道)?", re.I
)
_SECTOR = re.compile(r"(\d+)\s*(?:[a-h]{0,8}|[a-h]\s*[-–/]\s*[a-h]|nord|süd|ost|north|south|east|west)", re.I)
_NOT_YET_KNOWN = re.compile(r"t\.?b\.?[acd]\.?|n/?a|\?+|unknown|any|to be \w+", re.I)
_MOST_NAMED = 3
_OF_A_STEP: dict[str, Callable[[Step], str]] = {
    "route_in": lambda step: name_of(step.way_in),
    "track": lambda step: step.track,
    "route_out": lambda step: name_of(step.way_out),
}


def spell_as_known(rows: list[Row], case: Case | None) -> None:
    trains = {row["train"] for row in rows}
    for row in rows:
        for column in ("route_in", "track", "route_out", "turns_into"):
            if row[column] in ("-", "–", "—") and row[column] not in trains:
                row[column] = ""
    respell(rows, "turns_into", trains)
    if case is not None:
        respell(rows, "type", case.type_by_name)
        respell(rows, "route_in route_out", case.route_by_name)
        respell(rows, "from to", case.border_names)
        for column, ends in (("from", {r.origin for r in case.routes}), ("to", {r.destination for r in case.routes})):
            borders = {text: _border(text, ends.intersection(case.border_names)) for text in {r[column] for r in rows}}
            for row in rows:
                row[column] = borders[row[column]]
        tracks = {text: track_named(case, text) for text in {row["track"] for row in rows}}
        for row in rows:
            row["track"] = tracks[row["track"]]


def _border(text: str, borders: set[str]) -> str:
    """ "ML" is ML_UP, if no other border that trains use that way begins so."""
    found = [border for border in borders if words_of(text) and begins(border, text)]
    return found[0] if len(found) == 1 else text


def track_named(case: Case, text: str) -> str:
    """Track P7 answers to 7, 7.0, "Platform 7" and its sector 7a, unless another does too. TBC is no track."""

    def number(name: str) -> str | None:
        return fold(match[1]) if (match := _PLATFORM_NUMBER.fullmatch(name)) else None

    found = tracks_named(case, Spellings(case.tracks)(text))
    for wanted in filter(None, (number(text), number_of(number(text) or text))):
        found = found or tracks_named(case, wanted) or [track for track in case.tracks if number(track) == wanted]
    if not found and _NOT_YET_KNOWN.fullmatch(text):
        return ""
    return found[0] if len(found) == 1 else text


def number_of(code: str) -> str:
    """The number of a platform or of one of its sectors: 1 for 01, 1a, 1AB and 1 A-C. Otherwise ""."""
    return str(int(match[1])) if len(code) < 20 and (match := _SECTOR.fullmatch(code)) else ""


def find_types(trains: dict[str, list[Row]], case: Case) -> Iterator[tuple[str, str]]:
    """Type the trains that have none, or only a class such as RE. Yields each that cannot be, with the cause."""
    steps_of = cache(partial(steps, case))
    guessed: Counter[str] = Counter()
    astray = []
    for name, stops in trains.items():
        given = {row["type"] for row in stops} - {""}
        label = min(given, default="")
        # `from` and `to` may also be faraway stations, which say nothing.
        ends = [end if end in case.border_names else "" for end in (stops[0]["from"], stops[-1]["to"])]
        if kind := case.type_by_name.get(label):
            if not _runs_between(kind, ends):
                astray.append(name)
        elif len(given) < 2 and (of_class := [t for t in case.train_types if begins(t.name, label)]):
            if first := case.route_by_name.get(stops[0]["route_in"]):
                ends[0] = first.origin if first.origin in case.border_names else ""
            if last := case.route_by_name.get(stops[-1]["route_out"]):
                ends[1] = last.destination if last.destination in case.border_names else ""
            possible = [t for t in of_class if len(t.stops) == len(stops) and _runs_between(t, ends)]
            fitting = _fitting(case, name, stops, possible, steps_of)
            if len({(t.origin, t.destination) for t in fitting}) != 1:
                yield name, _why_untyped(name, label, fitting, ends)
                continue
            chosen = max(fitting, key=lambda t: t.length_m or 0)
            if len(fitting) > 1:
                guessed[f'"{chosen.name}" and not {_either([t for t in fitting if t is not chosen])}'] += 1
            for row in stops:
                row["type"] = chosen.name
    if guessed:
        choices = some((f"{counted(count, 'train')} as {types}" for types, count in guessed.items()), _MOST_NAMED)
        warn(f"Several types fit some trains, so the longest is assumed: {choices}. Name theirs in a column `type`.")
    if astray:
        warn(f"The `from` or `to` of {some(astray, _MOST_NAMED)} is not its type's border. The type's counts.")


def _runs_between(kind: TrainType, borders: list[str]) -> bool:
    return borders[0] in ("", kind.origin) and borders[1] in ("", kind.destination)


def _fitting(
    case: Case, name: str, stops: list[Row], types: list[TrainType], steps_of: Callable[[TrainType], list[list[Step]]]
) -> list[TrainType]:
    """Each sign narrows the choice, if any of the types has it."""
    untimed = stops[0]["arrival_s"] is None, stops[-1]["departure_s"] is None
    dwells = [(row["departure_s"] or 0) - (row["arrival_s"] or 0) for row in stops]

    def narrow(has_sign: Callable[[TrainType], bool]) -> None:
        types[:] = list(filter(has_sign, types)) or types

    def may_run_as_booked(kind: TrainType) -> bool:
        return all(
            row[column] in ("", *map(name_in, own))
            for row, own in zip(stops, steps_of(kind), strict=True)
            for column, name_in in _OF_A_STEP.items()
        )

    narrow(lambda t: tuple(map(case.is_platform_end, (t.origin, t.destination))) == untimed)
    narrow(may_run_as_booked)
    narrow(lambda t: words_of(name)[:1] == words_of(t.name)[:1])
    if len({(t.origin, t.destination) for t in types}) == 1:  # a dwell is no sign of where a train goes
        narrow(lambda t: all(s.min_dwell_s <= d <= s.max_dwell_s for s, d in zip(t.stops, dwells, strict=True)))
    return types


def _why_untyped(name: str, label: str, fitting: list[TrainType], borders: list[str]) -> str:
    lead = f'"{name}" has no type' if not label else f'"{label}" is not a whole type\'s name'
    if fitting:
        return f"{lead}, and could be {_either(fitting)}. Give its type, or its borders in the columns `from` and `to`."
    way = "".join(f" {word} {border}" for word, border in zip(("from", "to"), borders, strict=True) if border)
    return f"{lead}, and none in train_types runs{way} with its number of stops. Add one."


def begins(type_name: str, label: str) -> bool:
    return words_of(type_name)[: len(words_of(label))] == words_of(label)


def words_of(name: str) -> list[str]:
    return [fold(word) for word in re.findall(r"\d+|[^\W\d_]+", name)]


def _either(types: list[TrainType]) -> str:
    return " or ".join(f'"{t.name}"' for t in types[:_MOST_NAMED]) + (" or others" if types[_MOST_NAMED:] else "")
