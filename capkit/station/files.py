"""A station case from its tables, and back."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import pandas as pd

from capkit.core.errors import Problems, warn
from capkit.core.files.forms.spelling import Spellings, respell
from capkit.core.files.settings import FORMAT, nest
from capkit.core.files.tables import Column, Row, Source, Table, settings_frame
from capkit.core.files.values import join_list
from capkit.station.case import (
    Border,
    Case,
    Cell,
    Closure,
    Coupling,
    Lock,
    Margin,
    Relation,
    Route,
    Stop,
    Traffic,
    TrainType,
    Window,
)
from capkit.station.columns import (
    BORDERS,
    CELLS,
    CLOSURES,
    COUPLINGS,
    LOCKING,
    MARGINS,
    OPTIONAL_TABLES,
    RELATIONS,
    ROUTES,
    SETTINGS,
    STATION_TABLES,
    STUDY_SETTINGS,
    TRAFFIC,
    TRAIN_TYPES,
    WINDOWS,
)
from capkit.station.diagram import derivation
from capkit.station.diagram import files as diagram_tables
from capkit.station.diagram.case import Diagram
from capkit.station.rules import files as rules
from capkit.station.validation import Names, find_problems
from capkit.station.validation.margins import warn_of_margins

TABLES = (SETTINGS, *STATION_TABLES, *diagram_tables.TABLES, derivation.AS_DERIVED)
_NAMING_TYPES = {
    "traffic": "type",
    "windows": "type",
    "relations": "type other_type",
    "couplings": "from_types to_types",
}
# The tables of which each row is one item of the case, and the columns whose fields have other names.
_ITEMS = {
    CELLS: Cell,
    TRAFFIC: Traffic,
    BORDERS: Border,
    WINDOWS: Window,
    RELATIONS: Relation,
    COUPLINGS: Coupling,
    MARGINS: Margin,
    CLOSURES: Closure,
}
_FIELDS = {"cell": "name", "route": "name", "border": "name", "from": "origin", "to": "destination"}
_OF_A_TYPE = ("length_m", "stock", "priority")
_OF_A_STOP = ("min_dwell_s", "max_dwell_s", "allow", "deny", "turnback", "slack_s", "optional")
# The columns that are written to CSV only where some row fills them.
_EXTRAS = (
    *_OF_A_TYPE,
    "turnback",
    "slack_s",
    "optional",
    "every_s",
    "tolerance_s",
    "at_s",
    "keep_order",
    "shared",
    "station",
    "reoccupation_s",
)
_HOURS_BY_RULES = 24


def read(source: Source, checked: bool = True) -> Case:
    """Unless `checked`, the tables of the `source` need not fit each other: the editor opens unfinished work so."""
    problems = Problems(source.name)
    rows, spoilt, by_rules = _read_tables(source, problems)
    faults_of_settings = Problems()
    columns = rules.with_defaults(SETTINGS, operating_hours=None) if by_rules else SETTINGS
    settings = source.settings(columns.columns, faults_of_settings, STUDY_SETTINGS)
    if faults_of_settings:
        spoilt.add("case")
        problems.messages[:0] = faults_of_settings.messages
    elif settings["operating_hours"] is None:
        warn(f"{source.label('case')} gives no operating_hours, so the station is taken to be open all day.")
        settings["operating_hours"] = _HOURS_BY_RULES
    before = len(problems.messages)
    diagram = diagram_tables.read(source, problems)
    if len(problems.messages) > before:
        spoilt.add("diagram")
    _respell(rows, settings["schemes"] or (), diagram)
    diagram = _respell_as_used(rows, diagram)
    items: dict[str, Any] = {
        table.name: tuple(item(**_fields(row)) for row in rows[table.name]) for table, item in _ITEMS.items()
    }
    case = Case(
        name=settings["name"] or source.stem,
        operating_hours=settings["operating_hours"],
        period_s=settings["period_s"],
        schemes=settings["schemes"],
        release=settings["release"],
        settings=nest(settings.others.items()),
        routes=_routes(rows["routes"], rows["locking"], source, Problems() if "routes" in spoilt else problems),
        train_types=_train_types(rows["train_types"], Problems() if "train_types" in spoilt else problems),
        diagram=diagram,
        **items,
    )
    if checked:
        find_problems(case, problems, label=source.label, spoilt=spoilt)
        if not problems:
            warn_of_margins(case)
    problems.raise_if_any()
    return derivation.read(source, case)


def _read_tables(source: Source, problems: Problems) -> tuple[dict[str, list[Row]], set[str], bool]:
    """The rows by table, the tables that lost rows by a fault, and whether the case has planning rules."""
    rows: dict[str, list[Row]] = {}
    spoilt = set()

    def read_table(table: Table, required: bool = False) -> None:
        before = len(problems.messages)
        if table is MARGINS:
            rows["margins"] = rules.read_margins(source, rules.Moves(rows["cells"], rows["routes"]), problems)
        else:
            rows[table.name] = source.rows(table, problems, required=required)
        if table is rules.MOVES:
            rules.complete_routes(rows, problems)
        if len(problems.messages) > before:
            spoilt.add(table.name)

    has_diagram = source.has(diagram_tables.NODES) or source.has(diagram_tables.LINKS)
    needs_tables = not has_diagram or source.has(ROUTES) or source.has(LOCKING)
    is_plain = not has_diagram and not source.is_filled(LOCKING)
    if is_plain:
        source.also_known_as(CELLS, ("platforms", "tracks"))
        source.also_known_as(ROUTES, ("moves", "movements"))
    read_table(rules.PLATFORMS if is_plain else CELLS, needs_tables)
    by_rules = source.is_filled(MARGINS) or any(row["reoccupation_s"] for row in rows["cells"])
    lists_no_routes = is_plain and by_rules and not source.is_filled(ROUTES)
    read_table(rules.MOVES if by_rules or is_plain else ROUTES, needs_tables and not lists_no_routes)
    for table in STATION_TABLES[2:]:
        read_table(table, table is LOCKING and needs_tables and not by_rules and not is_plain)
    if lists_no_routes and not problems:
        rows["routes"] = rules.routes_of_margins(rows)
        if not rows["routes"]:
            problems.add("", f"{source.label(ROUTES)} is missing. Its columns are route, from and to.")
    if is_plain and not by_rules and not source.has(LOCKING) and "cells" not in spoilt:
        spoilt.add("locking")
        problems.add(
            "",
            f"{source.label(LOCKING)} is missing. Its columns are {', '.join(LOCKING.column_names)}. To go by planning "
            f"rules instead, give {source.label(MARGINS)}, or reoccupation_s in {source.label(CELLS)}.",
        )
    if is_plain and by_rules and not source.has(TRAIN_TYPES) and not problems:
        rows["train_types"] = rules.assumed_types(source, rows)
    rules.warn_of_strays(source, TABLES, rules.Moves(rows["cells"], rows["routes"]), has_diagram)
    return rows, spoilt, by_rules


def _respell(rows: dict[str, list[Row]], schemes: Sequence[str], diagram: Diagram | None) -> None:
    """A name that refers to another table may be in another letter case there, and 1 may have become 1.0."""

    def names(table: str, column: str) -> list[str]:
        return [row[column] for row in rows[table]]

    cells, routes = set(names("cells", "cell")), rows["routes"]
    # Any other name is a border, so only a route that would have no track is in doubt.
    respell((row for row in routes if cells.isdisjoint((row["from"], row["to"]))), "from to", cells)
    respell((*routes, *rows["margins"]), "schemes", schemes)
    moves = cache(rules.Moves(rows["cells"], routes).spelt)
    for row in rows["margins"]:
        row["first"], row["second"] = moves(row["first"]), moves(row["second"])
    closable = cells.union(diagram.node_by_name, diagram.link_by_name) if diagram else cells
    for row in rows["closures"]:
        row["cells"] = rules.items_of(row["cells"], Spellings(closable), closable)
    respell(rows["locking"], "route", names("routes", "route"))
    respell(rows["locking"], "cell", cells)
    ends = [*names("routes", "from"), *names("routes", "to"), *cells]
    stock, tags = names("routes", "stock"), [tag for row in (*rows["cells"], *routes) for tag in row["tags"]]
    if diagram:
        ends += [*diagram.borders, *diagram.tracks]
        stock += [item.name for item in diagram.stock]
        tags += [tag for link in diagram.links for tag in link.tags]
        respell(routes, "stock", (item.name for item in diagram.stock))
    respell(rows["train_types"], "from to", ends)
    respell(rows["train_types"], "stock", stock)
    respell(rows["train_types"], "allow deny", tags)
    respell(rows["borders"], "border", ends)
    for table, columns in _NAMING_TYPES.items():
        respell(rows[table], columns, names("train_types", "type"))


def _respell_as_used(rows: dict[str, list[Row]], diagram: Diagram | None) -> Diagram | None:
    """No table lists the tags and borders, so one typed in another letter case would silently serve no train."""
    types, cells = rows["train_types"], {row["cell"] for row in rows["cells"]}
    borders = {row[end] for row in types for end in ("from", "to")}.union(diagram.borders if diagram else ()) - cells
    for end in ("from", "to"):
        respell((row for row in rows["routes"] if row[end] not in cells), end, borders)
    respell(rows["routes"], "stock", (row["stock"] for row in types))
    tags = {tag for row in types for tag in (*row["allow"], *row["deny"])}
    respell((*rows["cells"], *rows["routes"]), "tags", tags)
    if diagram is None:
        return None
    used = Spellings(tags)
    return replace(diagram, links=tuple(replace(link, tags=tuple(map(used, link.tags))) for link in diagram.links))


def _fields(row: Row) -> dict[str, Any]:
    return {_FIELDS.get(column, column): value for column, value in row.items()} | {"place": row.place}


def _routes(routes: list[Row], locking: list[Row], source: Source, problems: Problems) -> tuple[Route, ...]:
    locks: dict[str, list[Lock]] = defaultdict(list)
    for row in locking:
        locks[row["route"]].append(Lock(row["cell"], row["before_s"], row["after_s"], row.place))
    known = Names(row["route"] for row in routes)
    for name, own in locks.items():
        if name not in known:
            problems.add(own[0].place, f'route "{name}" is not in {source.label(ROUTES)}.{known.hint(name)}')
    return tuple(Route(**_fields(row), locks=tuple(locks[row["route"]])) for row in routes)


def _train_types(rows: list[Row], problems: Problems) -> tuple[TrainType, ...]:
    by_name: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_name[row["type"]].append(row)
    return tuple(_train_type(name, stops, problems) for name, stops in by_name.items())


def _train_type(name: str, rows: list[Row], problems: Problems) -> TrainType:
    for earlier, row in pairwise(rows):
        if row["from"] or earlier["to"]:
            problems.add(
                row.place,
                f'type "{name}" is already in {earlier.place}. If these are two stops of one train, give "from" on '
                'its first row alone and "to" on its last row alone. Otherwise give the types different names.',
            )

    shared = {}
    for column in _OF_A_TYPE:
        first, *later = [row for row in rows if row[column] not in (None, "")] or rows[:1]
        shared[column] = first[column]
        for row in later:
            if row[column] != first[column]:
                problems.add(row.place, f'the {column} of "{name}" differs from that in {first.place}.')
    stops = tuple(Stop(**{column: row[column] for column in _OF_A_STOP}, place=row.place) for row in rows)
    return TrainType(name, rows[0]["from"], rows[-1]["to"], stops, place=rows[0].place, **shared)


def tables(case: Case) -> dict[str, pd.DataFrame]:
    """Every table with every column, empty ones too."""
    settings = {
        "name": case.name,
        "operating_hours": case.operating_hours,
        "period_s": case.period_s,
        "schemes": list(case.schemes),
        "release": case.release,
        "format": FORMAT,
        **case.settings,
    }
    frames = {table.name: _frame(table, _rows(case, table)) for table in STATION_TABLES}
    drawn = diagram_tables.tables(case.diagram) if case.diagram else {}
    return {"case": settings_frame(settings), **frames, **drawn, **derivation.tables(case)}


def without_unused(frames: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """For a folder: no optional table or column that would be empty."""
    frames = dict(frames)
    for table in STATION_TABLES:
        frame = frames[table.name]
        unused = [column.name for column in table.columns if _is_unused(column, table, frame[column.name])]
        frames[table.name] = frame.drop(columns=unused)
        if frame.empty and (table in OPTIONAL_TABLES or (table is LOCKING and len(frames["routes"]))):
            del frames[table.name]
    return frames


def _is_unused(column: Column, table: Table, values: pd.Series) -> bool:
    is_extra = column.name in _EXTRAS or (table is MARGINS and not column.required)
    return is_extra and all(value == column.default or value == "" for value in values.dropna())


def as_sheets(case: Case, frames: dict[str, pd.DataFrame]) -> tuple[dict[str, pd.DataFrame], list[Table]]:
    """The sheets of a workbook, and what describes them. One of planning rules has only what its planner needs."""
    if case.diagram or case.locked_cells or not case.has_planning_rules:
        return frames, list(TABLES)
    sheets = list(rules.in_planners_form(case, without_unused(frames)))
    settings = frames["case"]
    if case.release == "sectional":
        settings = settings[settings["key"] != "release"].reset_index(drop=True)
    return {"case": settings, **{table.name: frame for table, frame in sheets}}, [SETTINGS, *(t for t, _ in sheets)]


def _rows(case: Case, table: Table) -> list[list[Any]]:
    if table is LOCKING:
        return [[route.name, lock.cell, lock.before_s, lock.after_s] for route in case.routes for lock in route.locks]
    if table is TRAIN_TYPES:
        return [row for kind in case.train_types for row in _stop_rows(kind)]
    fields = [_FIELDS.get(column, column) for column in table.column_names]
    return [[getattr(item, name) for name in fields] for item in getattr(case, table.name)]


def _stop_rows(kind: TrainType) -> Iterator[list[Any]]:
    for number, stop in enumerate(kind.stops, 1):
        ends = [kind.origin if number == 1 else "", kind.destination if number == len(kind.stops) else ""]
        rest = (getattr(stop if name in _OF_A_STOP else kind, name) for name in TRAIN_TYPES.column_names[3:])
        yield [kind.name, *ends, *rest]


def _frame(table: Table, rows: list[list[Any]]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=table.column_names)
    for column in table.columns:
        if column.kind == "list":
            frame[column.name] = pd.Series([join_list(items) for items in frame[column.name]], dtype=str)
        elif column.default is None:
            frame[column.name] = frame[column.name].astype("Float64" if column.kind == "number" else "Int64")
    return frame
