"""One station's day from a GTFS feed, as a timetable on the planner's own case or on a made-up one."""

import datetime as dt
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.core.errors import CapkitWarning, InputError, require_choice, require_whole
from capkit.core.files.archives import Archive
from capkit.core.files.cases import load_station
from capkit.core.files.tables import TableInput
from capkit.core.limits import MOST_SECONDS, MOST_TRAINS
from capkit.core.wording import counted, some
from capkit.timetables.gtfs import doubts
from capkit.timetables.gtfs.answer import ImportedTimetable
from capkit.timetables.gtfs.calls import Station, read_station
from capkit.timetables.gtfs.case import made_up_case
from capkit.timetables.gtfs.days import dates_covered
from capkit.timetables.gtfs.files import MODES
from capkit.timetables.gtfs.onto.placing import placed_on
from capkit.timetables.gtfs.sides import Sides, find_sides
from capkit.timetables.gtfs.stops import Stations
from capkit.timetables.gtfs.trains import Train, trains_of_day


def read_gtfs(
    feed: str | PathLike[str],
    station: str | Sequence[str],
    date: str | dt.date,
    *,
    longest_turn_s: int = 3600,
    least_dwell_s: int = 0,
    mode: str | Sequence[str] | None = None,
    onto: Any = None,
    scheme: str | None = None,
    matching: TableInput | None = None,
) -> ImportedTimetable:
    """Read the trains of one station on one day of a GTFS feed.

    Args:
        feed: A zip file or a folder.
        station: A name, an id or a stop code, or several that make up one station.
        date: The day, such as "2026-01-05". Times are by the station's clock.
        longest_turn_s: An arrival and the departure that it goes on as are one train if at most this far apart.
        least_dwell_s: Shorter stops are lengthened to this.
        mode: rail, metro, tram, monorail, funicular, several of them or "all". By default, the first that calls.
        onto: A case, on whose tracks and borders the trains are put. With none, a layout is made up.
        scheme: The scheme of that case. By default, its first.
        matching: A corrected copy of the answer's `matching`, as a file or a DataFrame.
    """
    if not isinstance(feed, str | PathLike):
        raise InputError(f"A feed is the path of a zip file or a folder, not {type(feed).__name__}.")
    if onto is None and (matching is not None or scheme is not None):
        raise InputError("A matching or a scheme needs the case that it is for. Give that as `onto`.")
    longest_turn_s = require_whole("longest_turn_s", longest_turn_s, most=MOST_SECONDS)
    least_dwell_s = require_whole("least_dwell_s", least_dwell_s, most=3600)
    day, modes, layout = _as_date(date), _as_modes(mode), None if onto is None else load_station(onto)
    archive = Archive(Path(feed).expanduser())
    found = read_station(archive, station if isinstance(station, list | tuple) else str(station).strip(), day, modes)
    shunts_s: dict[str, int] = {}
    # The layout may show that a turn includes a shunt. Turns are then inferred once more, with time for that.
    for _ in range(2):
        trains, on_other_days = trains_of_day(found, longest_turn_s, shunts_s)
        if not 0 < len(trains) <= MOST_TRAINS:
            later = " Its trips of that service day call on a later date." if on_other_days and not trains else ""
            raise InputError(
                f"{found.name} has {len(trains):,} trains that day, but must have 1 to {MOST_TRAINS:,}.{later}"
            )
        sides = find_sides(archive, found, trains)
        placed = None if layout is None else placed_on(layout, scheme, found, trains, sides, matching, least_dwell_s)
        if not (placed and (shunts_s := placed.shunts_s)):
            break
    as_timed = [] if least_dwell_s else [train for train in trains if not placed or train not in placed.lengthened]
    doubted = [*doubts.of_station(found), *doubts.of_trains(found, trains, sides), *doubts.of_dwells(as_timed, sides)]
    doubted += doubts.overlaps(found, trains)
    notes = list(doubts.of_day(trains, sides, on_other_days))
    placing: dict[str, Any] = {}
    if placed is None:
        case, timetable = made_up_case(found, trains, sides, least_dwell_s)
        if unnamed := sum(not found.platforms[train.stay_in.stop] for train in trains):
            notes.append(
                f"The feed names no platform for {counted(unnamed, 'train')}. `assess` will choose among the "
                f"{counted(len(case.tracks), 'track')} that are assumed."
            )
    else:
        case, timetable = placed.case, placed.timetable
        doubted += placed.doubts
        file = Path(matching).expanduser().resolve() if isinstance(matching, str | PathLike) else None
        placing = {"matching": placed.matching, "matching_file": file, "left_out": placed.left_out}
    for doubt in doubted:
        warnings.warn(doubt, CapkitWarning, stacklevel=2)
    return ImportedTimetable(
        station=found.name,
        date=day,
        trains=pd.DataFrame([_described(found, train, sides) for train in trains]),
        portions=pd.DataFrame([row for train in trains for row in _portions(found, train)]),
        timetable=timetable,
        case=case,
        doubts=tuple(doubted),
        notes=tuple(notes),
        **placing,
    )


def contents(feed: Path) -> str:
    """What there is to choose from."""
    archive = Archive(feed)
    stations = Stations(archive)
    # A railway station is likelier than a bus stop to have many platforms.
    names = Counter(stations.name(stations.of(stop)) for stop in stations.stops)
    quoted = (f'"{name}"' for name, _ in names.most_common())
    return f"Its stations are {some(quoted)}.{dates_covered(archive)}"


def _as_date(date: str | dt.date) -> dt.date:
    if isinstance(date, dt.date):
        return dt.date(date.year, date.month, date.day)
    try:
        return dt.date.fromisoformat(str(date).strip())
    except ValueError:
        raise InputError(f'date is "{date}", but must be a date such as 2026-01-05.') from None


def _as_modes(mode: str | Sequence[str] | None) -> list[str]:
    words = mode if isinstance(mode, list | tuple) else [] if mode is None else str(mode).replace(",", " ").split()
    modes = [require_choice("mode", str(word).lower().replace("subway", "metro"), [*MODES, "all"]) for word in words]
    return list(MODES) if "all" in modes else modes


def _described(station: Station, train: Train, sides: Sides) -> dict[str, Any]:
    return {
        "train": train.name,
        "kind": sides.kind(train),
        "line": train.first.about.line,
        "from": train.origin,
        "to": train.destination,
        "stop_in": train.stay_in.stop,
        "stop_out": train.stay_out.stop,
        "platform_in": station.code(train.stay_in.stop),
        "platform_out": station.code(train.stay_out.stop),
        "arrival_s": train.stay_in.arrival_s,
        "departure_s": train.stay_out.departure_s,
        "passes": train.passes,
        "link": train.link,
        "number": "/".join(dict.fromkeys(call.about.number for call in train.calls if call.about.number)),
    }


def _portions(station: Station, train: Train) -> Iterator[dict[str, Any]]:
    """Trips with the same train, event and movement run coupled."""
    for event, movements in (("arrival", train.arrivals), ("departure", train.departures)):
        for number, movement in enumerate(movements, 1):
            for call in movement.calls:
                stop = call.event(movement.arrives)[0]
                yield {
                    "train": train.name,
                    "event": event,
                    "movement": number,
                    "trip": call.name,
                    "line": call.about.line,
                    "neighbour": movement.neighbour,
                    "stop": stop,
                    "platform": station.code(stop),
                    "time_s": movement.time_s,
                }
