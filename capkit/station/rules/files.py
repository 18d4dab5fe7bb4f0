"""Margins as a list or a matrix, and what a case that goes by planning rules may leave out."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd

from capkit.core.errors import Problems, warn
from capkit.core.files.columns import Column, Row, Table, fold
from capkit.core.files.forms.spelling import Spellings
from capkit.core.files.tables import Source
from capkit.core.files.values import DAY_S
from capkit.core.wording import duration, some
from capkit.station.case import Case, Margin
from capkit.station.columns import CELLS, CLOSURES, MARGINS, ROUTES, STATION_TABLES, TRAIN_TYPES
from capkit.station.timetable.columns import TIMETABLE

_NO_CONFLICT = ("n/a", "none", "no", "x")
MATRIX = Table(
    "margins",
    (Column("first", note="The move of the row comes first, and that of the column follows."),),
    others=Column(
        "margin",
        "seconds",
        "The least time from the row's move to this one, by another train. Empty means that they do not conflict.",
        "s",
        default=None,
        least=-DAY_S,
        choices=_NO_CONFLICT,
        short=True,
    ),
    telling=lambda header, found: False,
)
_COLUMNS_FIRST = re.compile(r"\W*(second\b|follow|to\b).*\b(first|preced|lead|from)", re.I)
_BETWEEN_ENDS = re.compile(r"(?=(\s+to\s+|\s*(?:->|[-–—>→])\s*))")
_NAMED_LIKE = {MARGINS: "margin|reoccup", CLOSURES: "closure|possession|^works|engineering"}
# Under its other headers, such as from, to and time, any table would pass for one of these.
_TYPICAL = {
    MARGINS: replace(
        MARGINS, columns=(*(replace(c, also=c.also[:6]) for c in MARGINS.columns[:2]), MARGINS.columns[2])
    ),
    CLOSURES: replace(CLOSURES, columns=tuple(replace(own, also=()) for own in CLOSURES.columns)),
}
_HALF_MINUTE_S = 30
_MOST_IN_A_MATRIX = 300


def with_defaults(table: Table, **defaults: Any) -> Table:
    """The table with these columns made optional."""
    columns = (replace(own, default=defaults[own.name]) if own.name in defaults else own for own in table.columns)
    return replace(table, columns=tuple(columns))


PLATFORMS = with_defaults(CELLS, kind="track")
MOVES = with_defaults(ROUTES, route="", run_s=0, **{"from": "", "to": ""})


class Moves:
    """What a name in a table of margins may stand for."""

    def __init__(self, cells: Sequence[Row], routes: Sequence[Row]) -> None:
        self.tracks = [row["cell"] for row in cells if row["kind"] == "track"]
        self._track = Spellings(self.tracks)
        self._routes = [row["route"] for row in routes]
        self._known = {*self._routes, *(tag for row in routes for tag in row["tags"])}
        self._spelt = Spellings(self._known)

    def is_one(self, name: str) -> bool:
        return "*" in name or self._spelt(name) in self._known or self.ends(name) is not None

    def ends(self, name: str) -> tuple[str, str] | None:
        """Those of "West-3", "3 to East" or "West > *", where one is a track."""
        for match in _BETWEEN_ENDS.finditer(name):
            ends = self._track(name[: match.start()]), self._track(name[match.end(1) :])
            if all(ends) and any(end in self.tracks or end == "*" for end in ends):
                return ends
        return None

    def spelt(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """The routes, tags and patterns of a field, as the case spells them."""
        return tuple(self._as_pattern(name) for name in items_of(names, self._spelt, self._known))

    def _as_pattern(self, name: str) -> str:
        if "*" not in name:
            return name
        pattern = ".*".join(f"({re.escape(part)})" for part in name.split("*"))
        if any(re.fullmatch(pattern, route) for route in self._routes):
            return name
        matches = filter(None, (re.fullmatch(pattern, route, re.I) for route in self._routes))
        return next(("*".join(match.groups()) for match in matches), name)


def items_of(names: tuple[str, ...], spelt: Spellings, known: set[str]) -> tuple[str, ...]:
    """A list as people type it: with commas, or a name that has spaces and no quotes."""
    if all(name in known for name in names):
        return names
    parts = (part.strip() for part in re.split("[,;]", " ".join(names)) if part.strip())
    whole = tuple(map(spelt, parts))
    if known.issuperset(whole):
        return whole
    return tuple(
        spelt(part) for name in names for part in ([name] if name in known else re.split("[,;]", name)) if part
    )


def read_margins(source: Source, moves: Moves, problems: Problems) -> list[Row]:
    if not source.is_filled(MARGINS) or source.fits("margins", MARGINS):
        return source.rows(MARGINS, problems, required=False)
    header = source.matrix_header("margins", MATRIX, moves.is_one)
    if header is None:
        cause = "this is not a matrix with routes along its top and down its side, so it is read as a list."
        problems.add(source.label(MARGINS), cause)
        return source.rows(MARGINS, problems)
    [side] = header.found
    columns_first, found = _COLUMNS_FIRST.match(str(header.fields[side])), []
    for row in source.rows(MATRIX, problems, header=header):
        for heading, entry in row.others.items():
            if entry == "x" and heading != row["first"]:
                problems.add(
                    row.place, f'{heading} is "x". Give the margin, or leave it empty if there is no conflict.'
                )
            elif entry is not None and entry not in _NO_CONFLICT:
                first, second = (heading, row["first"]) if columns_first else (row["first"], heading)
                found.append(_row(MARGINS, row.place, first=(first,), second=(second,), margin_s=entry))
    return found


def complete_routes(rows: dict[str, list[Row]], problems: Problems) -> None:
    """A route needs its name or its ends, since the one gives the other."""
    moves = Moves(rows["cells"], ())
    for row in list(rows["routes"]):
        if row["from"] and row["to"]:
            row["route"] = row["route"] or f"{row['from']}-{row['to']}"
        elif not (row["from"] or row["to"]) and (ends := moves.ends(row["route"])):
            row["from"], row["to"] = ends
        else:
            problems.add(row.place, f'route "{row["route"]}" needs both "from" and "to": a border and a track.')
            rows["routes"].remove(row)


def routes_of_margins(rows: dict[str, list[Row]]) -> list[Row]:
    """Where the case lists no routes: those that the margins name by their ends. "West-*" leads to every track."""
    moves = Moves(rows["cells"], ())
    found: dict[tuple[str, str], Row] = {}
    for row in rows["margins"]:
        for names in (row["first"], row["second"]):
            for name in [" ".join(names)] if len(names) == 3 and names[1] in ("to", "-", ">", "->") else names:
                ends = moves.ends(name := name.rstrip(",;"))
                if ends is None or ("*" in ends and any(end in moves.tracks for end in ends)) or set(ends) == {"*"}:
                    continue
                for track in moves.tracks if "*" in ends else [""]:
                    origin, destination = (track if end == "*" else end for end in ends)
                    fields = {"route": name.replace("*", track), "from": origin, "to": destination}
                    found.setdefault((fold(origin), fold(destination)), _row(MOVES, row.place, **fields))
    if found:
        names = some([row["route"] for row in found.values()], 4)
        warn(f"There is no table of routes, so the case has just those that its margins name: {names}.")
    return list(found.values())


def assumed_types(source: Source, rows: dict[str, list[Row]]) -> list[Row]:
    """Where the case lists no train types: one for each way through, and each type in a timetable beside it."""
    tracks = {row["cell"] for row in rows["cells"]}
    entries, exits = (dict.fromkeys(r[end] for r in rows["routes"] if r[end] not in tracks) for end in ("from", "to"))
    dwells: dict[str, list[int]] = {}
    for row in source.rows(TIMETABLE, Problems(), required=False):
        booked = dwells.setdefault(row["type"], [])
        if None not in (row["arrival_s"], row["departure_s"]):
            booked.append((row["departure_s"] - row["arrival_s"]) % DAY_S)
    least = {label: min(booked, default=0) for label, booked in dwells.items()} or {"": 0}
    found = []
    for (label, least_s), origin, destination in product(least.items(), entries, exits):
        name = label if label and len(entries) == len(exits) == 1 else f"{label} {origin}-{destination}".strip()
        fields = {"type": name, "from": origin, "to": destination, "min_dwell_s": least_s, "max_dwell_s": DAY_S}
        found.append(_row(TRAIN_TYPES, "", **fields))
    if found:
        stays = some((f"{label} {duration(least_s)}".strip() for label, least_s in least.items()), 4)
        warn(
            f"There is no table of train types, so a train may use any track, and stay as briefly as this: {stays}. "
            f"Give the real limits in {source.label(TRAIN_TYPES)}."
        )
    return found


def _row(table: Table, place: str, **fields: Any) -> Row:
    row = Row(place)
    row.update(fields)
    return row.with_defaults(table)


def warn_of_strays(source: Source, tables: Sequence[Table], moves: Moves, has_diagram: bool) -> None:
    """Other files and sheets are ignored, but not in silence where they look like rules."""
    for name, label in source.other_than(tables).items():
        if name == "headways" and has_diagram:
            continue  # as `routes` writes it
        for table, words in _NAMED_LIKE.items():
            looks_so = re.search(words, name) or source.fits(name, _TYPICAL[table])
            if looks_so or (table is MARGINS and source.matrix_header(name, MATRIX, moves.is_one)):
                advice = f"To use it, make it {source.label(table)}."
                if "reoccup" in name and "margin" not in name:
                    advice = f"Reoccupation times are the column reoccupation_s of {source.label(CELLS)}."
                warn(f"{label} looks like a table of {table.name}, but is not read. {advice}")


def in_planners_form(case: Case, frames: dict[str, pd.DataFrame]) -> Iterator[tuple[Table, pd.DataFrame]]:
    """The tables of a workbook, with no idle columns, in minutes where those are round, and the margins as a matrix."""
    idle = {"kind": "track", "run_s": 0}
    for table in (table for table in STATION_TABLES if table.name in frames):
        if table is MARGINS and (matrix := _matrix(case)):
            yield matrix
            continue
        frame, columns = frames[table.name], []
        for column in (column for column in table.columns if column.name in frame):
            values = frame[column.name]
            is_optional = column.name in idle or not (column.required or column.needs_header)
            if is_optional and len(values) and set(values) == {idle.get(column.name, "")}:
                frame = frame.drop(columns=column.name)
            elif column.kind == "seconds" and _are_round(values.dropna()):
                header = column.name.removesuffix("_s").replace("_", " ") + " (min)"
                frame = frame.assign(**{column.name: values / 60}).rename(columns={column.name: header})
                columns.append(replace(column, name=header, unit="minutes"))
            else:
                columns.append(column)
        yield replace(table, columns=tuple(columns)), frame


def _are_round(seconds: Any) -> bool:
    return all(value % _HALF_MINUTE_S == 0 for value in seconds)


def _matrix(case: Case) -> tuple[Table, pd.DataFrame] | None:
    """None unless it would be read back as the very same margins."""
    names = list(case.route_by_name)
    entries = {(margin.first[0], margin.second[0]): margin.margin_s for margin in case.margins}
    if not entries or len(names) > _MOST_IN_A_MATRIX:
        return None
    read_back = [Margin((a,), (b,), entries[a, b]) for a, b in product(names, names) if (a, b) in entries]
    if tuple(read_back) != case.margins:
        return None
    unit, size_s = ("minutes", 60) if _are_round(entries.values()) else ("seconds", 1)
    rows = [[a, *(entries[a, b] / size_s if (a, b) in entries else None for b in names)] for a in names]
    corner = replace(MATRIX.columns[0], name=f"first \\ second ({unit})")
    table = replace(MATRIX, columns=(corner,), others=MATRIX.others and replace(MATRIX.others, unit=unit))
    return table, pd.DataFrame(rows, columns=[corner.name, *names])
