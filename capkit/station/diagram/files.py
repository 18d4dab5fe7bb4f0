"""A track diagram as tables of a case: nodes, links, stock and signal_routes."""

import math
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import pandas as pd

from capkit.core.errors import Problems
from capkit.core.files.forms.spelling import respell
from capkit.core.files.tables import Column, Row, Source, Table
from capkit.core.wording import unused
from capkit.station.diagram.case import LEGS, LINK_DIRECTIONS, NODE_KINDS, Diagram, Link, Node, SignalRoute, Stock
from capkit.station.diagram.validation import MOST_LINKS

_SCHEMES = Column("schemes", "list", "The schemes that have it. Empty means all.", default=())
_ASSUMED = Column("assumed", "yes_no", "Whether it was invented, and so should be reviewed.", default=False)


def _position(name: str, way: str) -> Column:
    return Column(name, "number", f"Its place in drawings, growing {way}.", default=None, least=-math.inf)


def _degrees(name: str, what: str, most: int) -> Column:
    note = f"Its {what}, by which a border is matched to the next station."
    return Column(name, "number", note, "degrees", default=None, least=-most, most=most)


def _stock_number(name: str, note: str, unit: str = "") -> Column:
    return Column(name, "number", note, unit, default=getattr(Stock(), name))


NODES = Table(
    "nodes",
    (
        Column("node", note="Its name."),
        Column("kind", "choice", f"One of: {', '.join(NODE_KINDS)}.", choices=NODE_KINDS),
        _position("x", "to the right"),
        _position("y", "upward"),
        Column(
            "direction",
            "choice",
            "A signal governs trains that go left, right or both. A border lets trains in, out or both.",
            default="both",
            choices=("left", "right", "in", "out", "both"),
        ),
        Column("insulated", "yes_no", "Whether a signal is also a joint.", default=True),
        Column("overlap_m", "number", "A signal's overlap, if not the station's.", "m", default=None),
        _SCHEMES,
        _ASSUMED,
        _degrees("lat", "latitude", 90),
        _degrees("lon", "longitude", 180),
        Column("distant_m", "number", "How far before a signal its distant signal stands.", "m", default=None),
        Column("stop_before_m", "number", "How far short of this signal or track end trains stop.", "m", default=None),
    ),
    "The borders, signals, switches, crossings, joints and buffer stops of the track diagram.",
    most_rows=2 * MOST_LINKS,
)
LINKS = Table(
    "links",
    (
        Column("link", note='Its name. Empty means "from-to".', default=""),
        Column("from", note="The node at its left end."),
        Column("to", note="The node at its right end."),
        Column("length_m", "number", "Its length.", "m"),
        Column("speed_kmh", "number", "Its speed limit.", "km/h", default=Link.speed_kmh),
        Column("gradient_permille", "number", "Uphill from `from` to `to`.", "per mille", default=0.0, least=-math.inf),
        Column("from_leg", "choice", "The side or leg of `from` that it joins.", default="right", choices=LEGS),
        Column("to_leg", "choice", "The side or leg of `to` that it joins.", default="left", choices=LEGS),
        Column("direction", "choice", "forward, backward or both.", default="both", choices=LINK_DIRECTIONS),
        Column("track", note="The track that it is part of, if trains may stop on it.", default=""),
        Column("cell", note="A name for the cell that it lies in.", default=""),
        Column("area", note="The area of its cell.", default=""),
        Column("tags", "list", "Tags for its track, or else for every route over it.", default=()),
        Column("bends", "list", "Drawing positions between its ends, such as 4:1 6:2.", default=()),
        _SCHEMES,
        _ASSUMED,
        Column("station", note="The station or junction that its cell belongs to.", default=""),
    ),
    "The pieces of line between nodes.",
    most_rows=MOST_LINKS,
)
STOCK = Table(
    "stock",
    (
        Column("stock", note="Its name. The first serves every train type that names none."),
        _stock_number("length_m", "The train's length, unless its type gives one.", "m"),
        _stock_number("mass_t", "Its mass, loaded.", "t"),
        _stock_number("speed_kmh", "Its top speed.", "km/h"),
        _stock_number("force_kn", "Its greatest tractive effort.", "kN"),
        _stock_number("power_kw", "Its power at the wheel.", "kW"),
        _stock_number("rotating_mass", "The factor on its mass for rotating parts."),
        _stock_number("resistance_a", "Running resistance at rest.", "kN"),
        _stock_number("resistance_b", "Running resistance by speed.", "kN per km/h"),
        _stock_number("resistance_c", "Running resistance by speed squared.", "kN per (km/h)²"),
        _stock_number("acceleration_ms2", "Its greatest acceleration.", "m/s²"),
        _stock_number("braking_ms2", "Its deceleration in service.", "m/s²"),
        _stock_number("emergency_ms2", "The safe deceleration of its braking curve.", "m/s²"),
        _stock_number("brake_delay_s", "The time that the emergency brake takes to apply.", "s"),
        _stock_number("traction_cutoff_s", "The time that traction takes to stop.", "s"),
        Column("effort", "list", "Tractive effort as km/h:kN, such as 0:300 80:250 160:130.", default=()),
        _stock_number("supplement_percent", "What is added to its running times, if not the station's.", "%"),
    ),
    "Rolling stock, for running and blocking times. The defaults are assumed.",
)
SIGNAL_ROUTES = Table(
    "signal_routes",
    (
        Column("route", note="Its name."),
        Column("signal", note="The signal where it starts."),
        Column("links", "list", "Its links in travel order."),
    ),
    "Routes that the interlocking is known to have. From a signal that has some, trains take no other way.",
)
TABLES = (NODES, LINKS, STOCK, SIGNAL_ROUTES)

# The first column of each table is the item's `name`.
_FIELDS = {"from": "start", "to": "end", "from_leg": "start_leg", "to_leg": "end_leg"}
_PAIRS = ("bends", "effort")


def read(source: Source, problems: Problems) -> Diagram | None:
    """The case's diagram, if it has one.

    Whether the diagram makes sense is for `add_diagram_faults`, which needs the case's schemes.
    """
    if not (source.has(NODES) or source.has(LINKS)):
        return None
    known = len(problems.messages)
    nodes = tuple(Node(**_values(row, NODES, problems)) for row in source.rows(NODES, problems))
    pieces = source.rows(LINKS, problems)
    respell(pieces, "from to", (node.name for node in nodes))
    links = tuple(Link(**_values(row, LINKS, problems)) for row in _named(pieces))
    stock = tuple(Stock(**_values(row, STOCK, problems)) for row in source.rows(STOCK, problems, required=False))
    listed = source.rows(SIGNAL_ROUTES, problems, required=False)
    respell(listed, "signal", (node.name for node in nodes))
    respell(listed, "links", (link.name for link in links))
    routes = tuple(SignalRoute(**_values(row, SIGNAL_ROUTES, problems)) for row in listed)
    return Diagram(nodes, links, stock, routes) if (nodes or links) and len(problems.messages) == known else None


def tables(diagram: Diagram) -> dict[str, pd.DataFrame]:
    """The tables that `read` turns back into this diagram. Those with no rows are left out."""
    groups: tuple[Iterable[Any], ...] = (diagram.nodes, diagram.links, diagram.stock, diagram.signal_routes)
    return {
        table.name: pd.DataFrame([_row(item, table) for item in items], columns=table.column_names, dtype=object)
        for table, items in zip(TABLES, groups, strict=True)
        if items
    }


def _named(rows: list[Row]) -> list[Row]:
    taken = {row["link"] for row in rows}
    for row in rows:
        if not row["link"]:
            row["link"] = unused(f"{row['from']}-{row['to']}", taken)
            taken.add(row["link"])
    return rows


def _field_names(table: Table) -> dict[str, str]:
    first, *rest = table.column_names
    return {first: "name"} | {column: _FIELDS.get(column, column) for column in rest}


def _values(row: Row, table: Table, problems: Problems) -> dict[str, Any]:
    values = {name: row[column] for column, name in _field_names(table).items()}
    for column in set(_PAIRS) & set(values):
        try:
            values[column] = tuple(map(_pair, values[column]))
        except ValueError:
            problems.add(row.place, f'{column} is "{" ".join(row[column])}", but must be pairs such as 4:1.5 6:2.')
    return values | {"place": row.place}


def _pair(text: str) -> tuple[float, float]:
    first, second = map(float, text.split(":"))
    if not math.isfinite(first + second):
        raise ValueError(text)
    return first, second


def _row(item: Node | Link | Stock | SignalRoute, table: Table) -> list[Any]:
    """Defaults that are words are left empty, so that what matters stands out."""
    defaults = {field.name: field.default for field in fields(item)}
    row: list[Any] = []
    for name in _field_names(table).values():
        value = getattr(item, name)
        if name in _PAIRS:
            value = tuple(":".join(repr(float(number)).removesuffix(".0") for number in pair) for pair in value)
        elif isinstance(value, bool | str) and value == defaults[name] and not isinstance(item, Stock):
            value = None
        row.append(value)
    return row
