"""A station timetable from a CSV file, a workbook or a DataFrame."""

from collections import defaultdict
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from capkit.core.errors import Problems, warn
from capkit.core.files.cases import load_station
from capkit.core.files.tables import Row, TableInput, read_table
from capkit.core.files.values import DAY_S, join_list
from capkit.core.limits import MOST_TRAINS
from capkit.core.wording import brief_clock
from capkit.station.case import TIMETABLE_COLUMNS, Case, TrainType
from capkit.station.formations.given import with_waiting_times
from capkit.station.formations.links import connected
from capkit.station.timetable.columns import TIMES, TIMETABLE, copy_time
from capkit.station.timetable.gaps import Gaps
from capkit.station.timetable.names import find_types, spell_as_known
from capkit.station.timetable.turns import Fault, Trains, carry_portions_past_midnight, fill_coupled_times, link_trains
from capkit.station.validation import Names

_HOUR_S = 3600
# A list of trains runs on past midnight only if the clock falls back across a gap no longer than this.
_LONGEST_GAP_OVER_MIDNIGHT_S = 4 * 3600
# A train that is there from the start, or stays, is given this much more than its least dwell, to leave room to move.
_SPARE_DWELL_S = 900

Faults = dict[str, list[Fault]]  # by train


class PartlyRead(NamedTuple):
    """The `rows` of the sound trains, the `faults` of the others, and the place of each train's first row."""

    rows: pd.DataFrame
    faults: Faults
    places: dict[str, str]


def read_timetable(timetable: TableInput, case: Any = None, *, assigned: bool = True) -> pd.DataFrame:
    """One row a stop: train, type, route_in, track, route_out, arrival_s and departure_s. Empty names are "".

    An arrival that `turns_into` a departure becomes one train, named "arrival/departure". Where trains split or
    join, each portion keeps its row, and the column `turns_into` stays.
    Times in seconds are taken as they are, even out of order: judging them is the checker's job.

    Args:
        timetable: A CSV file, a workbook or a DataFrame.
        case: If given, every type, track and route must be one of this case's, and a train that starts or ends on a
            track needs no arrival or no departure there. A train of several stops may leave out rows and times, which
            are worked out, and may name a station in place of a track.
        assigned: With False, tracks and routes may be empty or absent.
    """
    station = None if case is None else load_station(case)
    return sound_rows(read_partly(timetable, station, assigned, known=("type", "route_in", "track", "route_out")))


def sound_rows(read: PartlyRead) -> pd.DataFrame:
    """The rows, if no train has a fault."""
    problems = Problems()
    for faults in read.faults.values():
        for place, cause in faults:
            problems.add(place, cause)
    problems.raise_if_any()
    return read.rows


def read_partly(timetable: TableInput, case: Case | None, assigned: bool, known: tuple[str, ...] = ()) -> PartlyRead:
    """As `read_timetable`, but a fault of one train refuses no other. The `known` columns must name the case's."""
    problems = Problems()
    rows = read_table(timetable, TIMETABLE, problems)
    problems.raise_if_any()
    gaps = Gaps(case) if case else None
    if gaps:
        gaps.name_stations(rows)
    spell_as_known(rows, case)
    label = "timetable" if isinstance(timetable, pd.DataFrame) else Path(timetable).name
    trains: Trains = defaultdict(list)
    for row in rows:
        trains[row["train"]].append(row)
    if not trains:
        problems.add(label, "there are no trains.")
    own: list[Fault] = []
    trains, links = link_trains(dict(trains), case, problems, own)
    if len(trains) > MOST_TRAINS:
        problems.add(label, f"there are {len(trains):,} trains; the limit is {MOST_TRAINS:,}.")
    owners = {row.place: name for name, stops in reversed(trains.items()) for row in stops}
    faults: Faults = defaultdict(list)
    for place, cause in own:
        if place in owners:
            faults[owners[place]].append((place, cause))
        else:
            problems.add(place, cause)
    problems.raise_if_any()
    places = {name: stops[0].place for name, stops in trains.items()}
    mislinked = set(faults)
    for name, cause in find_types(trains, case) if case else ():
        faults[name].append((places[name], cause))
    for name, stops in trains.items():
        if name not in faults:
            _require_type(name, stops, faults)
    fill_coupled_times(trains, links)
    coupled = {*links, *(other for others in links.values() for other in others)}
    untimed = []
    for name, stops in trains.items():
        if gaps and name not in faults and name not in coupled:
            for fault in gaps.add_rows(name, stops):
                faults[name].append(fault)
        if case and (kind := case.type_by_name.get(stops[0]["type"])):
            untimed += _times_that_go_without_saying(stops, kind, case)
        if gaps and name not in faults:
            gaps.mark_times(name, stops, assigned)
        if name not in mislinked:
            _require_complete(name, stops, assigned, faults)
    if case is not None:
        _require_known_names(trains, case, known, faults)
    _carry_past_midnight({name: stops for name, stops in trains.items() if name not in faults}, faults)
    for row, column, dwell_s in untimed:
        row[column] = max(0, row["departure_s"] - dwell_s) if column == "arrival_s" else row["arrival_s"] + dwell_s
    for group in connected((name, other) for name, others in links.items() for other in others):
        for faulty in [name for name in group if name in faults][:1]:
            for name in (name for name in group if name not in faults):
                faults[name].append((places[name], f'"{name}" is coupled with "{faulty}", which has a fault.'))
    sound = {name: stops for name, stops in trains.items() if name not in faults}
    carry_portions_past_midnight(sound, links)
    if gaps:
        gaps.work_out_times(sound)
    records = [
        {**row, "train": name, "turns_into": join_list(links.get(name, ())) if row is stops[-1] else ""}
        for name, stops in sound.items()
        for row in stops
    ]
    columns = TIMETABLE_COLUMNS if sound.keys().isdisjoint(links) else (*TIMETABLE_COLUMNS, "turns_into")
    table = pd.DataFrame(records, columns=list(columns))
    return PartlyRead(with_waiting_times(table), dict(faults), places)


def _require_type(name: str, stops: list[Row], faults: Faults) -> None:
    train_type = next((row["type"] for row in stops if row["type"]), "")
    if not train_type:
        faults[name].append((stops[0].place, f'"{name}" has no type.'))
    for row in stops:
        row["type"] = row["type"] or train_type
        if row["type"] != train_type:
            cause = f'"{name}" is of type "{row["type"]}" here, but "{train_type}" in an earlier row.'
            faults[name].append((row.place, cause))


def _times_that_go_without_saying(stops: list[Row], kind: TrainType, case: Case) -> list[tuple[Row, str, int]]:
    """A type that may not stop has one time, which timetables print in either column. So it is copied to the other.

    A train that starts or ends on its track has one there too. Those copies are returned, with a dwell to set them by.
    """
    found = []
    for (column, other), at, end in ((TIMES, 0, kind.origin), (TIMES[::-1], -1, kind.destination)):
        for row, stop in zip(stops, kind.stops, strict=False):
            if row[column] is None and not stop.max_dwell_s and not case.is_standing(kind):
                copy_time(row, column, row, other)
        row, stop = stops[at], kind.stops[at]
        if case.is_platform_end(end) and row[column] is None and row[other] is not None:
            copy_time(row, column, row, other)
            spare_s = min(_SPARE_DWELL_S, (stop.max_dwell_s - stop.min_dwell_s) // 2)
            found.append((row, column, stop.min_dwell_s + spare_s))
    return found


def _require_complete(name: str, stops: list[Row], assigned: bool, faults: Faults) -> None:
    for row in stops:
        causes = ["has no track."] if assigned and not row["track"] else []
        if row["arrival_s"] is None:
            causes.append(
                "has no arrival. Give one, name it in the turns_into of its arrival, "
                "or give it a type of the case that starts on a track."
            )
        elif row["departure_s"] is None:
            causes.append(
                "has no departure. Give one, name the train that it turns_into, "
                "or give it a type of the case that ends on a track."
            )
        for cause in causes:
            faults[name].append((row.place, f'"{name}" {cause}'))


def _require_known_names(trains: Trains, case: Case, columns: tuple[str, ...], faults: Faults) -> None:
    routes = Names(case.route_by_name)
    known = {"type": Names(case.type_by_name), "route_in": routes, "track": Names(case.tracks), "route_out": routes}
    for name, stops in trains.items():
        for row, column in product(stops, columns):
            if row[column] and row[column] not in known[column]:
                cause = f'{column} "{row[column]}" is not in {case.name}.{known[column].hint(row[column])}'
                faults[name].append((row.place, cause))


def _carry_past_midnight(trains: Trains, faults: Faults) -> None:
    """A clock time that falls back by more than twelve hours within one train is on the next day.

    Where all times are minutes past the hour, one that falls back is in the next hour.
    """
    is_one_hour = all(row[column] < _HOUR_S for stops in trains.values() for row in stops for column in TIMES)
    _carry_list_past_midnight([stops[0] for stops in trains.values()])
    latest_carried = 0
    for name, stops in trains.items():
        for (earlier, before), (row, column) in pairwise((row, column) for row in stops for column in TIMES):
            fall = earlier[before] - row[column]
            if fall <= 0 or column not in row.clocks:
                continue
            if is_one_hour:
                row[column] += _HOUR_S
            elif DAY_S / 2 < fall <= DAY_S or (earlier[before] >= DAY_S > row[column] and fall <= DAY_S):
                latest_carried = max(latest_carried, row[column])
                row[column] += DAY_S
            else:
                cause = (
                    f'the {column.removesuffix("_s")} of "{name}" at {brief_clock(row[column])} is before its '
                    f"{before.removesuffix('_s')} at {brief_clock(earlier[before])}. "
                    f"If it is on the next day, write {brief_clock(row[column] + DAY_S)}."
                )
                faults[name].append((row.place, cause))
                break
    for name, (row, *_) in trains.items():
        if "arrival_s" in row.clocks and row["arrival_s"] < min(latest_carried, _LONGEST_GAP_OVER_MIDNIGHT_S):
            warn(
                f'{row.place}: "{name}" at {brief_clock(row["arrival_s"])} is taken to be at the start of the day, '
                f"though another train stays past midnight. If they meet, "
                f"write {brief_clock(row['arrival_s'] + DAY_S)}."
            )
            break


def _carry_list_past_midnight(firsts: list[Row]) -> None:
    """Where the trains are listed in time order but for one fall across midnight, the rest are on the next day."""
    times = [row["arrival_s"] for row in firsts]
    falls = [index for index in range(1, len(times)) if times[index] < times[index - 1]]
    if len(falls) != 1 or times[-1] >= times[0] or not all("arrival_s" in row.clocks for row in firsts):
        return
    [fall] = falls
    if times[fall - 1] < DAY_S and times[fall] + DAY_S - times[fall - 1] <= _LONGEST_GAP_OVER_MIDNIGHT_S:
        warn(
            f"{firsts[fall].place}: the list runs past midnight here, so this train and those after it are taken to be "
            f"on the next day. Write {brief_clock(times[fall] + DAY_S)} to say so, or list them first if they are not."
        )
        for row in firsts[fall:]:
            row["arrival_s"] += DAY_S
