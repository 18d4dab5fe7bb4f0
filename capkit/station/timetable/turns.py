"""The column `turns_into`. A plain turn-back becomes one train. Portions that split or join stay apart."""

import copy
import re
from collections import Counter
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from capkit.core.errors import Problems
from capkit.core.files.forms.spelling import Spellings
from capkit.core.files.tables import Row
from capkit.core.files.values import DAY_S, BadValue, split_list
from capkit.station.case import TIMETABLE_COLUMNS, Case
from capkit.station.formations.links import connected
from capkit.station.timetable.columns import TIMES, copy_time
from capkit.station.validation import Names

Trains = dict[str, list[Row]]
Fault = tuple[str, str]  # a place and a cause
Links = dict[str, list[str]]  # by train: those that it turns into

# A portion's two ends: where its row is, its time and its route there, and the word for it.
_ARRIVAL, _DEPARTURE = (0, "arrival_s", "route_in", "arriving"), (-1, "departure_s", "route_out", "leaving")


def link_trains(trains: Trains, case: Case | None, problems: Problems, own: list[Fault]) -> tuple[Trains, Links]:
    """`own` takes the faults that spoil no other train than that of their row."""
    links = {name: others for name, stops in trains.items() if (others := _named(name, stops, trains, own))}
    _part_those_that_run_on(trains, links, case)
    try:
        TopologicalSorter(links).prepare()
    except CycleError as ring:
        for name in ring.args[1]:
            problems.add(trains[name][-1].place, f'"{name}" turns, in the end, into itself.')
    if problems:
        return trains, {}
    fed = Counter(other for others in links.values() for other in others)
    plain = {
        name: others[0]
        for name, others in links.items()
        if len(others) == fed[others[0]] == 1
        and len({trains[name][-1]["type"], trains[others[0]][0]["type"]} - {""}) < 2
    }
    joined: Trains = {}
    renamed: dict[str, str] = {}
    followers = set(plain.values())
    for first in (name for name in trains if name not in followers):
        names, stops = [first], list(trains[first])
        while names[-1] in plain:
            names.append(plain[names[-1]])
            _merge(stops[-1], trains[names[-1]][0], own)
            stops += trains[names[-1]][1:]
        name = "/".join(names)
        if len(names) > 1 and (name in trains or name in joined):
            problems.add(stops[0].place, f'this turn-back would be named "{name}", as another train is. Rename one.')
        joined[name] = stops
        renamed |= dict.fromkeys(names, name)
    links = {renamed[name]: [renamed[other] for other in links[name]] for name in links if name not in plain}
    _share_what_is_common(joined, links, case, own)
    return joined, links


def _named(name: str, stops: list[Row], trains: Trains, faults: list[Fault]) -> list[str]:
    """A stop may be written once for each train that it turns into."""
    rows = [row for row in stops if row["turns_into"]]
    if not rows:
        return []
    if rows[-1] is not stops[-1] or len({(row["track"], row["arrival_s"]) for row in rows}) > 1:
        faults.append((rows[0].place, f'turns_into belongs on the last row of "{name}" alone.'))
        return []
    stops[:] = [row for row in stops if not row["turns_into"] or row is rows[-1]]
    others = list(dict.fromkeys(other for row in rows for other in _items(row["turns_into"], trains)))
    for other in (other for other in others if other not in trains):
        faults.append((rows[-1].place, f'"{name}" turns into "{other}", which has no row.{Names(trains).hint(other)}'))
    return [other for other in others if other in trains]


def _items(text: str, trains: Trains) -> list[str]:
    if text in trains:
        return [text]
    readings = [[part.strip() for part in re.split("[,;+&]", text) if part.strip()]]
    try:
        readings += [list(split_list(text)), list(split_list(re.sub("[,;+&]", " ", text)))]
    except BadValue:
        return [text]
    if exact := [parts for parts in readings if all(part in trains for part in parts)]:
        return exact[0]
    known = Spellings(trains)
    best = max(
        ([known(part) for part in parts] for parts in readings), key=lambda parts: sum(p in trains for p in parts)
    )
    return best if any(part in trains for part in best) else [text]


def _part_those_that_run_on(trains: Trains, links: Links, case: Case | None) -> None:
    """A train that gains or loses a portion, and has both its times, becomes one that arrives and one that leaves."""
    for name in [name for name, others in links.items() if name in others]:
        if len(trains[name]) == 1 and (len(links[name]) > 1 or sum(name in others for others in links.values()) > 1):
            _part(trains, links, name)
    for group in connected(((name, -1), (other, 0)) for name, others in links.items() for other in others):
        for name, at in group if len(group) > 2 else ():
            _, time, route, _ = _DEPARTURE if at else _ARRIVAL
            if name not in trains or len(trains[name]) > 1 or trains[name][0][time] is None:
                continue
            row, others = trains[name][0], [trains[n][a] for n, a in group if a != at and n in trains]
            kind = case.type_by_name.get(row["type"]) if case else None
            is_portion = not case or (kind and case.is_platform_end(kind.destination if at else kind.origin))
            is_unit = name in links and any(name in others for others in links.values())
            if all(row[time] != other[time] for other in others) and (row[route] or not (is_portion or is_unit)):
                _part(trains, links, name)


def _part(trains: Trains, links: Links, name: str) -> None:
    [row] = trains.pop(name)
    names = []
    for own, other in ((_ARRIVAL, _DEPARTURE), (_DEPARTURE, _ARRIVAL)):
        half = copy.deepcopy(row)
        half[other[1]], half[other[2]] = None, ""
        names.append(f"{name} ({own[3]})")
        trains[names[-1]] = [half]
    onward = [other for other in links.pop(name, []) if other != name]
    for others in links.values():
        others[:] = [names[1] if other == name else other for other in others]
    links[names[0]] = [names[1], *onward]


def _merge(arrival: Row, departure: Row, faults: list[Fault]) -> None:
    arrival["to"] = departure["to"] or arrival["to"]
    for column in TIMETABLE_COLUMNS[1:]:
        if arrival[column] in (None, ""):
            copy_time(arrival, column, departure, column)
        elif departure[column] not in (None, "", arrival[column]):
            cause = (
                f'"{arrival["train"]}" turns into "{departure["train"]}" ({departure.place}), so they are one stop, '
                f"but their {column} differs: {arrival[column]} and {departure[column]}."
            )
            if runs_on := {"arrival_s": departure["train"], "departure_s": arrival["train"]}.get(column):
                cause += f' If "{runs_on}" gains or loses a portion here, name it in its own turns_into.'
            faults.append((arrival.place, cause))


def _meetings(trains: Trains, links: Links) -> Iterator[list[Row]]:
    stops = (((name, len(trains[name]) - 1), (other, 0)) for name, others in links.items() for other in others)
    return ([trains[name][stop] for name, stop in group] for group in connected(stops))


def _share_what_is_common(trains: Trains, links: Links, case: Case | None, faults: list[Fault]) -> None:
    """The track, and the type if it is an ordinary one. A portion has no route, nor time, where it is coupled."""
    for rows in _meetings(trains, links):
        booked = [row for row in rows if row["track"]]
        for row in (row for row in booked if row["track"] != booked[0]["track"]):
            cause = (
                f'"{row["train"]}" is on track {row["track"]}, but is coupled with "{booked[0]["train"]}" '
                f"({booked[0].place}), which is on {booked[0]['track']}."
            )
            faults.append((row.place, cause))
        kinds = (case.type_by_name.get(row["type"]) if case else None for row in rows)
        ordinary = [
            kind.name for kind in kinds if kind and case and {kind.origin, kind.destination} <= {*case.border_names}
        ]
        for row in rows:
            row["track"] = booked[0]["track"] if booked else ""
            if ordinary and not (row["type"] or row["from"] or row["to"]):
                row["type"] = ordinary[0]
    for name, others in links.items():
        for train, (at, time, route, _) in ((name, _DEPARTURE), *((other, _ARRIVAL) for other in others)):
            trains[train][at][time], trains[train][at][route] = None, ""


def fill_coupled_times(trains: Trains, links: Links) -> None:
    """For now, with the stop's other time, or another portion's."""
    coupled = {(id(trains[name][-1]), "departure_s") for name in links}
    coupled |= {(id(trains[other][0]), "arrival_s") for others in links.values() for other in others}
    for rows in _meetings(trains, links):
        timed = [(row, time) for row in rows for time in TIMES if row[time] is not None]
        for row in rows if timed else ():
            source, column = next((pair for pair in timed if pair[0] is row), timed[0])
            for time in (time for time in TIMES if (id(row), time) in coupled):
                copy_time(row, time, source, column)


def carry_portions_past_midnight(trains: Trains, links: Links) -> None:
    """A portion that leaves more than twelve hours before another arrives, by the clock, leaves on the next day."""
    for name, others in links.items():
        for other in others if name in trains else ():
            stops = trains[other]
            left_s = stops[0]["departure_s"]
            if "departure_s" in stops[0].clocks and DAY_S / 2 < trains[name][-1]["arrival_s"] - left_s <= DAY_S:
                early = [trains[n] for n in links if other in links[n] and trains[n][-1]["arrival_s"] <= left_s]
                for row in (row for rows in (stops, *early) for row in rows):
                    row["arrival_s"], row["departure_s"] = row["arrival_s"] + DAY_S, row["departure_s"] + DAY_S
