"""Read a line case and a line timetable."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from capkit.core.errors import Problems, did_you_mean, warn
from capkit.core.files.columns import fold
from capkit.core.files.forms.spelling import respell
from capkit.core.files.tables import Column, Row, Source, Table, TableInput, read_table, settings_frame
from capkit.core.files.values import join_list
from capkit.core.wording import some
from capkit.corridor.case import (
    HEADWAYS,
    MOST_LINE_TRAINS,
    MOST_MINUTES,
    MOST_STATIONS,
    LineCase,
    LineTrain,
    Section,
    clock,
    plain,
)
from capkit.corridor.checker import Call, Calls

_LEAST_MIN = 0.01
_MOST_MIN = 1440
_HEADWAY_NOTE = "The first letter is the train in front: A arrives, D departs, P passes."


def _minutes(name: str, note: str, least: float = 0) -> Column:
    return Column(name, "number", note, unit="min", least=least, most=_MOST_MIN)


_SETTINGS = (
    Column("name", note="The case's name.", default=""),
    Column("opens", "clock", "No train is on the line before this time.", most=60 * MOST_MINUTES),
    Column("closes", "clock", "No train is on the line after this time.", most=60 * MOST_MINUTES),
    Column("classes", "list", "The train classes, the highest grade first."),
    _minutes("start_extra_min", "Added to the running time of a train that starts from a stop."),
    _minutes("stop_extra_min", "Added to the running time of a train that comes to a stop."),
    _minutes("min_dwell_min", "The shortest stop."),
    _minutes("max_dwell_min", "The longest stop."),
    *(_minutes(f"headways_min.{kind}", _HEADWAY_NOTE, _LEAST_MIN) for kind in HEADWAYS),
)
_SECTIONS = Table(
    "sections",
    (
        Column("from", note="The station where the section starts."),
        Column("to", note="The station where it ends."),
        Column("km", "number", "Its length.", unit="km", default=None),
    ),
    note="In running order. Each class has a column of pure running times, such as A_min.",
    most_rows=MOST_STATIONS - 1,
)
_TRAINS = Table(
    "trains",
    (
        Column("train", note="The train's name."),
        Column("class", note="One of the case's classes."),
        Column("stops", "list", "Where it stops, the line's ends included.", default=(), needs_header=True),
        Column("ideal_departure", "clock", "For a cross-line train alone.", default=None, most=60 * MOST_MINUTES),
    ),
    most_rows=MOST_LINE_TRAINS,
)
TABLES = (Table("case", _SETTINGS), _SECTIONS, _TRAINS)
_TIMES = ("arrival_min", "departure_min")
_TIMETABLE = Table(
    "timetable",
    (
        Column("train"),
        Column("station"),
        *(Column(name, "number", unit="min", default=None, needs_header=True, least=-MOST_MINUTES) for name in _TIMES),
    ),
)


def read(source: Source) -> LineCase:
    problems = Problems(source.name)
    settings = source.settings(_SETTINGS, problems)
    _check_settings(settings, problems)
    classes = settings["classes"] or ()
    sections = _sections(source, classes, problems)
    trains = _trains(source, classes, sections, problems)
    problems.raise_if_any()
    case = LineCase(
        name=settings["name"] or source.stem,
        opens_min=settings["opens"] / 60,
        closes_min=settings["closes"] / 60,
        classes=classes,
        start_extra_min=settings["start_extra_min"],
        stop_extra_min=settings["stop_extra_min"],
        min_dwell_min=settings["min_dwell_min"],
        max_dwell_min=settings["max_dwell_min"],
        headways_min={kind: settings[f"headways_min.{kind}"] for kind in HEADWAYS},
        sections=sections,
        trains=trains,
    )
    _warn_of_doubtful_trains(case, source.label(_TRAINS))
    return case


def tables(case: LineCase) -> dict[str, pd.DataFrame]:
    settings = {"name": case.name, "opens": clock(case.opens_min), "closes": clock(case.closes_min)}
    numbers = ("start_extra_min", "stop_extra_min", "min_dwell_min", "max_dwell_min")
    rules = {name: plain(getattr(case, name)) for name in numbers}
    headways = {kind: plain(minutes) for kind, minutes in case.headways_min.items()}
    sections = [
        {"from": s.origin, "to": s.destination, "km": s.km and plain(s.km)}
        | {f"{name}_min": plain(s.run_min[name]) for name in case.classes}
        for s in case.sections
    ]
    trains = [
        (
            t.name,
            t.train_class,
            join_list(t.stops),
            "" if t.ideal_departure_min is None else clock(t.ideal_departure_min),
        )
        for t in case.trains
    ]
    return {
        "case": settings_frame({**settings, "classes": list(case.classes), **rules, "headways_min": headways}),
        "sections": pd.DataFrame(sections),
        "trains": pd.DataFrame(trains, columns=_TRAINS.column_names),
    }


def _check_settings(settings: Row, problems: Problems) -> None:
    opens, closes, least, most = (settings[key] for key in ("opens", "closes", "min_dwell_min", "max_dwell_min"))
    if None not in (opens, closes) and closes <= opens:
        cause = f"closes is {clock(closes / 60)}, which is not after opens. Write an hour after midnight as 25:00."
        problems.add(settings.place, cause)
    if None not in (least, most) and most < least:
        problems.add(settings.place, f"max_dwell_min is {most:g}, which is less than min_dwell_min, {least:g}.")
    if settings["classes"] == ():
        problems.add(settings.place, "classes is empty. List the train classes, the highest grade first.")
    seen: dict[str, str] = {}
    for name in settings["classes"] or ():
        if fold(name) in seen:
            cause = f'the classes "{seen[fold(name)]}" and "{name}" must differ in a letter or a digit.'
            problems.add(settings.place, cause)
        seen[fold(name)] = name


def _sections(source: Source, classes: tuple[str, ...], problems: Problems) -> tuple[Section, ...]:
    """Nothing if the table has a fault, since the stations are then in doubt."""
    before = len(problems.messages)
    times = [_minutes(f"{name}_min", "", _LEAST_MIN) for name in {fold(name): name for name in classes}.values()]
    table = replace(_SECTIONS, columns=(*_SECTIONS.columns, *times))
    rows = source.rows(table, problems)
    if len(problems.messages) > before:
        return ()
    if not rows:
        problems.add(source.label(table), "there are no sections.")
        return ()
    for previous, row in pairwise(rows):
        respell([row], "from", [previous["to"]])
        if row["from"] != previous["to"]:
            cause = f'the section starts at "{row["from"]}", but the one before it ends at "{previous["to"]}".'
            problems.add(row.place, f"{cause} List the sections in running order.")
    seen = {rows[0]["from"]}
    for row in rows:
        if row["to"] in seen:
            problems.add(row.place, f'the line comes to the station "{row["to"]}" a second time.')
        seen.add(row["to"])
    if len(problems.messages) > before:
        return ()
    return tuple(Section(r["from"], r["to"], r["km"], {c: r.get(f"{c}_min", 0) for c in classes}) for r in rows)


def _trains(
    source: Source, classes: tuple[str, ...], sections: tuple[Section, ...], problems: Problems
) -> tuple[LineTrain, ...]:
    before = len(problems.messages)
    rows = source.rows(_TRAINS, problems)
    if not rows and len(problems.messages) == before:
        problems.add(source.label(_TRAINS), "there are no trains.")
    stations = list(dict.fromkeys(name for section in sections for name in (section.origin, section.destination)))
    respell(rows, "class", classes)
    respell(rows, "stops", stations)
    trains: dict[str, LineTrain] = {}
    for row in rows:
        if row["train"] in trains:
            problems.add(row.place, f'the train "{row["train"]}" is listed twice.')
        if classes and row["class"] not in classes:
            hint = did_you_mean(row["class"], classes) or f" The classes are: {', '.join(classes)}."
            problems.add(row.place, f'class "{row["class"]}" is not in {source.label("case")}.{hint}')
        for stop, count in Counter(row["stops"]).items():
            if stations and stop not in stations:
                spaced = any(stop in station.split() for station in stations)
                hint = did_you_mean(stop, stations) + (" Quote a name that has a space." if spaced else "")
                problems.add(row.place, f'station "{stop}" is not in {source.label("sections")}.{hint}')
            elif count > 1:
                problems.add(row.place, f'the stop "{stop}" is listed twice.')
        ideal = None if row["ideal_departure"] is None else row["ideal_departure"] / 60
        stops = tuple(station for station in stations if station in row["stops"])
        if len(stops) > 1 and stops == row["stops"][::-1]:
            problems.add(row.place, f"the stops run backward. A case is one direction, here from {stations[0]}.")
        trains[row["train"]] = LineTrain(row["train"], row["class"], stops, ideal)
    return tuple(trains.values())


def _warn_of_doubtful_trains(case: LineCase, label: str) -> None:
    ends = {case.stations[0], case.stations[-1]}
    doubts = {
        "every train runs the whole line, so these pass its first or last station without stopping": [
            train.name for train in case.trains if not ends <= set(train.stops)
        ],
        "these trains have an ideal departure outside the operating window": [
            train.name
            for train in case.trains
            if train.ideal_departure_min is not None
            and not case.opens_min <= train.ideal_departure_min <= case.closes_min
        ],
    }
    for doubt, names in doubts.items():
        if names:
            warn(f"{label}: {doubt}: {some(names, 5)}.")


def read_line_timetable(case: LineCase, given: TableInput) -> Calls:
    """Arrival and departure by train and station, for all of the case's.

    The arrival at the first station and the departure from the last are off the line: they may be empty, and the
    other time stands for both.
    """
    problems = Problems("the timetable")
    calls: dict[str, dict[str, Call]] = {train.name: {} for train in case.trains}
    rows = read_table(given, _TIMETABLE, problems)
    respell(rows, "train", calls)
    respell(rows, "station", case.stations)
    for row in rows:
        train, station = row["train"], row["station"]
        arrival = row["departure_min" if station == case.stations[0] else "arrival_min"]
        departure = row["arrival_min" if station == case.stations[-1] else "departure_min"]
        if train not in calls:
            problems.add(row.place, f'train "{train}" is not in the case.{did_you_mean(train, calls)}')
        elif station not in case.stations:
            problems.add(row.place, f'station "{station}" is not in the case.{did_you_mean(station, case.stations)}')
        elif station in calls[train]:
            problems.add(row.place, f"{train} is at {station} a second time.")
        elif arrival is None or departure is None:
            problems.add(row.place, f"{' and '.join(name for name in _TIMES if row[name] is None)} must be given.")
        else:
            calls[train][station] = Call(arrival, departure)
    problems.raise_if_any()
    for train, own in calls.items():
        if missing := [station for station in case.stations if station not in own]:
            where = f" at {', '.join(missing)}" if own else ""
            problems.add("", f"{train} has no row{where}. There must be one for every train and station.")
    problems.raise_if_any()
    return calls
