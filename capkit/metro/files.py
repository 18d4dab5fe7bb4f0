"""Read and write a terminal case, and read a terminal timetable."""

import re
from dataclasses import astuple
from itertools import product

import pandas as pd

from capkit.core.errors import Problems, did_you_mean, warn
from capkit.core.files.forms.spelling import respell
from capkit.core.files.tables import REQUIRED, Column, Row, Source, Table, TableInput, read_table, settings_frame
from capkit.core.wording import some
from capkit.metro.case import (
    EVENTS,
    MOST_INTERVAL_S,
    MOST_PLATFORMS,
    MOST_TRAINS_A_PERIOD,
    TIMETABLE_COLUMNS,
    TURN,
    Interval,
    Move,
    Service,
    Terminal,
)
from capkit.station.diagram import files as diagram_tables
from capkit.station.diagram.case import Diagram
from capkit.station.diagram.validation import add_diagram_faults

_LATEST_S = 1e9
_MOVE = re.compile(r"(arrival|departure)[\s_]+(\S.*)", re.IGNORECASE)


def _seconds(name: str, note: str, default: object = REQUIRED) -> Column:
    return Column(name, "number", note, "s", default, most=MOST_INTERVAL_S)


_SETTINGS = Table(
    "case",
    (
        Column("name", note="The terminal's name.", default=""),
        _seconds("route_setting_s", "With a diagram: the time to set a new route.", Terminal.route_setting_s),
        Column(
            "driving",
            "choice",
            "With a diagram: automatic or manual.",
            default=Terminal.driving,
            choices=("automatic", "manual"),
        ),
    ),
)
_SERVICES = Table(
    "services",
    (
        Column("service", note="Its name."),
        Column("per_period", "whole", "Its trains in one period.", least=1, most=MOST_TRAINS_A_PERIOD),
        _seconds("min_turn_s", "The least time from a train's arrival to its departure as this service."),
        _seconds("early_s", "The most that its trains run early.", 0.0),
        _seconds("late_s", "The most that its trains run late.", 0.0),
    ),
    "The lines that turn at the terminal.",
)
_INTERVALS = Table(
    "intervals",
    (Column("first", note='The earlier event and its platform, such as "arrival 1".'),),
    "The least time from the row's event to the column's.",
    others=Column(
        "interval",
        "number",
        "The least time after the row's event. Empty means no conflict, and turn the departing service's min_turn_s.",
        "s",
        default=None,
        most=MOST_INTERVAL_S,
        choices=(TURN,),
    ),
    others_begin="arr|dep",
)
_TIMETABLE = Table(
    "timetable",
    (
        Column("service"),
        Column("event", "choice", choices=EVENTS),
        Column("platform"),
        Column("time_s", "number", unit="s", least=-_LATEST_S, most=_LATEST_S),
    ),
    most_rows=4 * MOST_TRAINS_A_PERIOD,
)
TABLES = (_SETTINGS, _SERVICES, _INTERVALS, *diagram_tables.TABLES)

_Intervals = dict[tuple[Move, Move], Interval]


def read(source: Source) -> Terminal:
    """The intervals come from their table, or else from the diagram."""
    problems = Problems(source.name)
    settings = source.settings(_SETTINGS.columns, problems)
    services = _services(source, problems)
    before = len(problems.messages)
    diagram = diagram_tables.read(source, problems)
    header = source.matrix_header("intervals", _INTERVALS, lambda heading: bool(_MOVE.fullmatch(heading)))
    rows = source.rows(_INTERVALS, problems, required=not source.has("nodes"), header=header)
    computed = diagram is not None and not rows
    platforms: tuple[str, ...] = ()
    intervals: _Intervals = {}
    if len(problems.messages) == before:
        if diagram and computed:
            platforms = diagram.tracks
            _check_diagram(diagram, problems)
        else:
            platforms, intervals = _matrix(rows, source.label(_INTERVALS), problems)
    if len(platforms) > MOST_PLATFORMS:
        problems.add("", f"there are {len(platforms)} platforms, and the limit is {MOST_PLATFORMS}.")
    if 0 < len(platforms) < len(services):
        cause = f"there are {len(services)} services but only {len(platforms)} platforms ({', '.join(platforms)})."
        problems.add(source.label(_SERVICES), f"{cause} Each service leaves from a platform of its own.")
    problems.raise_if_any()
    if diagram and computed:
        from capkit.metro.intervals import compute_intervals

        intervals = compute_intervals(diagram, settings["route_setting_s"], settings["driving"])
    name = settings["name"] or source.stem
    return Terminal(
        name, platforms, services, intervals, diagram, computed, settings["route_setting_s"], settings["driving"]
    )


def tables(case: Terminal) -> dict[str, pd.DataFrame]:
    signalling = {"route_setting_s": case.route_setting_s, "driving": case.driving} if case.diagram else {}
    return {
        "case": settings_frame({"name": case.name, **signalling}),
        "services": pd.DataFrame(map(astuple, case.services), columns=_SERVICES.column_names),
        **({} if case.computed else {"intervals": case.matrix().reset_index()}),
        **(diagram_tables.tables(case.diagram) if case.diagram else {}),
    }


def read_terminal_timetable(case: Terminal, given: TableInput) -> pd.DataFrame:
    problems = Problems("the timetable")
    known = {"service": [service.name for service in case.services], "platform": list(case.platforms)}
    rows = read_table(given, _TIMETABLE, problems)
    for column, names in known.items():
        respell(rows, column, names)
    for row, (column, names) in product(rows, known.items()):
        if row[column] not in names:
            hint = did_you_mean(row[column], names) or f" The {column}s are: {', '.join(names)}."
            problems.add(row.place, f'{column} "{row[column]}" is not in the case.{hint}')
    if not rows and not problems:
        problems.add("", "there are no events.")
    problems.raise_if_any()
    return pd.DataFrame(rows, columns=TIMETABLE_COLUMNS)


def _services(source: Source, problems: Problems) -> tuple[Service, ...]:
    before, services = len(problems.messages), {}
    for row in source.rows(_SERVICES, problems):
        if row["service"] in services:
            problems.add(row.place, f'the service "{row["service"]}" is listed twice.')
        services[row["service"]] = Service(*(row[name] for name in _SERVICES.column_names))
    if not services and len(problems.messages) == before:
        problems.add(source.label(_SERVICES), "there are no services.")
    if (trains := sum(service.per_period for service in services.values())) > MOST_TRAINS_A_PERIOD:
        cause = f"there are {trains:,} trains a period, and the limit is {MOST_TRAINS_A_PERIOD}."
        problems.add(source.label(_SERVICES), cause)
    return tuple(services.values())


def _check_diagram(diagram: Diagram, problems: Problems) -> None:
    if diagram.schemes:
        problems.add("", f"a terminal has no schemes, but its diagram names {', '.join(diagram.schemes)}.")
    else:
        add_diagram_faults(diagram, (), problems)


def _matrix(rows: list[Row], label: str, problems: Problems) -> tuple[tuple[str, ...], _Intervals]:
    """Nothing if the table has a fault, since the platforms are then in doubt."""
    if not rows:
        problems.add(label, "there are no intervals. The matrix has a row and a column for each event and platform.")
        return (), {}
    before = len(problems.messages)
    by_row = _moves([(row["first"], row.place) for row in rows], "row", problems)
    by_column = _moves([(header, label) for header in rows[0].others], "column", problems)
    if len(problems.messages) > before:
        return (), {}
    platforms = tuple(dict.fromkeys(platform for _, platform in (*by_column, *by_row)))
    for side, present in (("row", by_row), ("column", by_column)):
        if missing := [f'"{" ".join(move)}"' for move in product(EVENTS, platforms) if move not in present]:
            size = f"{len(platforms)} platforms need {2 * len(platforms)} by {2 * len(platforms)}"
            cause = f"the matrix is {len(by_row)} by {len(by_column)}, but {size}."
            problems.add(label, f"{cause} There is no {side} for {', '.join(missing)}.")
    if len(problems.messages) > before:
        return (), {}
    intervals = {}
    for (first, row), (second, header) in product(zip(by_row, rows, strict=True), by_column.items()):
        value, turns = row.others[header], (first[0], second[0]) == EVENTS and first[1] == second[1]
        if value is None and turns:
            problems.add(row.place, f'"{header}" is empty, but a train must turn there. Write turn, or the seconds.')
        elif value == TURN and not turns:
            problems.add(row.place, f'"{header}" is turn, which belongs between one platform\'s arrival and departure.')
        elif value is not None:
            intervals[first, second] = value
    if len(problems.messages) == before:
        _warn_of_one_sided_conflicts(intervals, label)
    return platforms, intervals


def _moves(headings: list[tuple[str, str]], side: str, problems: Problems) -> dict[Move, str]:
    moves: dict[Move, str] = {}
    for heading, place in headings:
        match = _MOVE.fullmatch(heading.strip())
        if not match:
            problems.add(place, f'the {side} "{heading}" must be arrival or departure and a platform, as "arrival 1".')
        elif (move := (match[1].lower(), match[2])) in moves:
            problems.add(place, f'there are two {side}s for "{" ".join(move)}".')
        else:
            moves[move] = heading
    return moves


def _warn_of_one_sided_conflicts(intervals: _Intervals, label: str) -> None:
    lone = [f"{' '.join(b)} to {' '.join(a)}" for a, b in intervals if (b, a) not in intervals]
    if lone:
        message = f"{label}: these have no interval, though they have one in the other order: {some(lone, 5)}."
        warn(message)
