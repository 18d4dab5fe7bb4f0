"""Every column of a station case and of its timetable. docs/case-format.md is held to these."""

import math
from typing import Any

from capkit.core.files.columns import Column, Table
from capkit.core.files.settings import FORMAT
from capkit.core.limits import MOST_CELLS, MOST_TRAINS
from capkit.station.case import EVENTS, RELEASES

STUDY_SETTINGS = ("saturation", "signalling", "layout", "assessment", "decision")


def _seconds(name: str, note: str, **more: Any) -> Column:
    return Column(name, "seconds", note, "s", **more)


def _time(name: str, note: str) -> Column:
    return Column(name, "time", note, "s", default=None)


SETTINGS = Table(
    "case",
    (
        Column("name", note="The station's name in charts and reports. Empty means the folder's.", default=""),
        Column("operating_hours", "number", "How long the station is open for the traffic given.", "h"),
        _seconds(
            "period_s",
            "The traffic is one period of this length, such as a peak hour, and repeats. Empty means a day.",
            default=None,
            least=1,
        ),
        Column("schemes", "list", "The variants of the layout. Solvers take the first unless told.", default=()),
        Column(
            "release",
            "choice",
            "sectional frees each cell behind the train; route frees a route's cells together.",
            default="sectional",
            choices=RELEASES,
        ),
        Column("format", "whole", "The version of the case format.", default=FORMAT, least=1),
    ),
)

CELLS = Table(
    "cells",
    (
        Column(
            "cell",
            note="The name of a track or a track circuit, which takes one train at a time.",
            also=("platform", "track", "platform number", "platform no", "Gleis", "name"),
        ),
        Column("kind", "choice", "track if trains may stop here, otherwise throat.", choices=("track", "throat")),
        Column("area", note="The part of the station that it is counted with, such as left throat.", default=""),
        Column("tags", "list", "Words that a type's allow and deny refer to, such as platform.", default=()),
        Column("length_m", "number", "A track's usable length. Empty means that any train fits.", "m", default=None),
        Column("shared", "yes_no", "yes if trains may stand on the track together while they fit.", default=False),
        Column(
            "station", note="The station or junction that it belongs to.", default="", also=("station name", "location")
        ),
        _seconds(
            "reoccupation_s",
            "The least time from a departure off this track to another train's arrival on it.",
            default=0,
            short=True,
            also=("reoccupation time", "platform reoccupation", "platform reoccupation time", "reoccupancy", "reocc"),
        ),
    ),
    most_rows=MOST_CELLS,
)

ROUTES = Table(
    "routes",
    (
        Column("route", note="The route's name.", also=("move", "movement", "route name", "name")),
        Column("from", note="The border or track where it begins."),
        Column("to", note="The border or track where it ends."),
        _seconds("run_s", "The time from the movement's beginning to its end."),
        Column("tags", "list", "Words that a type's allow and deny refer to, such as flyover.", default=()),
        Column("schemes", "list", "The schemes that have this route. Empty means all.", default=(), also=("scheme",)),
        Column("stock", note="The one rolling stock that may use it. Empty means any.", default=""),
    ),
)

LOCKING = Table(
    "locking",
    (
        Column("route", note="A route. Give its cells in travel order, one a row."),
        Column("cell", note="A cell that the route holds."),
        _seconds("before_s", "The hold starts this long before the movement begins. May be negative.", least=-math.inf),
        _seconds("after_s", "The hold ends this long after the movement ends. May be negative.", least=-math.inf),
    ),
)

TRAIN_TYPES = Table(
    "train_types",
    (
        Column("type", note="The type's name. A type that shunts between tracks has a row for each stop."),
        Column(
            "from",
            note="On the type's first row: its border, or the track where it stands at the start (* for any).",
            default="",
            needs_header=True,
        ),
        Column(
            "to",
            note="On the type's last row: its border, or the track where it stays for good (* for any).",
            default="",
            needs_header=True,
        ),
        _seconds("min_dwell_s", "The shortest stop. 0 for a train that passes."),
        _seconds("max_dwell_s", "The longest stop."),
        Column("allow", "list", "Tags that the track and its two routes must have between them.", default=()),
        Column("deny", "list", "Tags that none of them may have.", default=()),
        Column("length_m", "number", "The train's length. Empty means that it fits any track.", "m", default=None),
        Column("stock", note="Its rolling stock, for routes that are timed for one.", default=""),
        Column("turnback", "yes_no", "yes where the train reverses into another service.", default=False),
        _seconds(
            "slack_s",
            "The run from the row before may take this much longer than its route's.",
            default=None,
            short=True,
            also=("allowance", "running time allowance", "slack time", "pathing time"),
        ),
        Column(
            "optional",
            "yes_no",
            "yes if the train may pass here at speed, or else stop.",
            default=False,
            also=("optional stop", "may pass"),
        ),
        Column(
            "priority",
            "whole",
            "1 for the trains that a repair drops last, then 2.",
            default=None,
            least=1,
            also=("prio", "rank", "importance"),
        ),
    ),
)

TRAFFIC = Table(
    "traffic",
    (
        Column("type", note="A train type."),
        Column("count", "whole", "How many trains of it run.", "trains", most=MOST_TRAINS),
        _seconds(
            "every_s",
            "Its trains arrive at this interval. Empty means at any time.",
            default=None,
            least=1,
            also=("interval", "headway", "frequency", "Takt"),
        ),
        _seconds("tolerance_s", "How far each interval may differ from every_s, and an arrival from at_s.", default=0),
        _seconds(
            "at_s",
            "One of its trains arrives this long after the period begins.",
            default=None,
            also=("minute", "at minute", "arrival minute", "minutes past", "minutes past the hour", "offset"),
            past_the_hour=True,
        ),
    ),
)

RELATIONS = Table(
    "relations",
    (
        Column("type", note="A train type. The rule holds for each of its trains."),
        Column(
            "event", "choice", "arrival or departure: the train's first arrival, or its last departure.", choices=EVENTS
        ),
        Column("other_type", note="The type of the train that follows. It may be the same."),
        Column("other_event", "choice", "arrival or departure, of that train.", choices=EVENTS),
        _seconds("least_s", "It follows no sooner than this. Negative if it may come before.", least=-math.inf),
        _seconds("most_s", "It follows no later than this.", least=-math.inf),
    ),
    most_rows=1_000,
)

COUPLINGS = Table(
    "couplings",
    (
        Column("from_types", "list", "One train of each comes to one track. Their `to` is *."),
        Column("to_types", "list", "They leave as one train of each of these. Their `from` is *."),
        _seconds("least_s", "The least time from the last arrival to the first departure."),
        _seconds("most_s", "The greatest such time."),
    ),
    most_rows=1_000,
)

BORDERS = Table(
    "borders",
    (
        Column("border", note="A place where routes enter or leave the station."),
        _seconds("headway_s", "The least time between two trains that cross it.", default=0),
        Column("keep_order", "yes_no", "yes if trains enter in the order of their earliest arrivals.", default=False),
    ),
)

WINDOWS = Table(
    "windows",
    (
        Column("train", note="A name for one train of the mix."),
        Column("type", note="Its type. The train is one of that type's count."),
        _time("earliest_arrival_s", "Its first arrival is no earlier."),
        _time("latest_arrival_s", "Its first arrival is no later."),
        _time("earliest_departure_s", "Its last departure is no earlier."),
        _time("latest_departure_s", "Its last departure is no later."),
    ),
    most_rows=MOST_TRAINS,
)


def _event_of(movement: str) -> Column:
    note = f"arrival if the {movement} movement is a run between tracks that counts at its end."
    return Column(f"{movement}_event", "choice", note, default="departure", choices=EVENTS)


def _other_headers(word: str, number: int, *more: str) -> tuple[str, ...]:
    nouns = ("move", "movement", "route", "train")
    return (*(f"{word} {noun}" for noun in nouns), *more, *(f"{noun} {number}" for noun in nouns))


MARGINS = Table(
    "margins",
    (
        Column(
            "first",
            "list",
            "The movement that comes first: routes, route tags, or patterns with *.",
            also=_other_headers("first", 1, "preceding", "leading", "from", "from route", "before"),
        ),
        Column(
            "second",
            "list",
            "Another train's movement that follows it, in the same way.",
            also=_other_headers("second", 2, "following", "then", "to", "to route", "after"),
        ),
        _seconds(
            "margin_s",
            "The least time from the first to the second. May be negative.",
            least=-math.inf,
            short=True,
            also=("junction margin", "minimum margin", "headway", "separation", "gap", "time", "minutes", "seconds"),
        ),
        _event_of("first"),
        _event_of("second"),
        Column("schemes", "list", "The schemes that have this margin. Empty means all.", default=(), also=("scheme",)),
    ),
)

CLOSURES = Table(
    "closures",
    (
        Column(
            "name",
            note="What the works are called.",
            default="works",
            also=("works", "possession", "closure", "reason", "description", "id"),
        ),
        Column(
            "cells",
            "list",
            "The tracks, cells, switches or links that no train may hold.",
            also=("cell", "tracks", "track", "platforms", "platform", "closed", "where", "location"),
        ),
        Column(
            "from_s",
            "time",
            "When the closure begins.",
            "s",
            also=("start", "start time", "begin", "begins", "closed from"),
        ),
        Column(
            "until_s",
            "time",
            "When it ends.",
            "s",
            also=("to", "end", "end time", "ends", "till", "finish", "closed until"),
        ),
    ),
    most_rows=1_000,
)

OPTIONAL_TABLES = (BORDERS, WINDOWS, RELATIONS, COUPLINGS, MARGINS, CLOSURES)
STATION_TABLES = (CELLS, ROUTES, LOCKING, TRAIN_TYPES, TRAFFIC, *OPTIONAL_TABLES)
