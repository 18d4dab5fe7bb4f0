"""The columns of a station timetable, under the names that planners give them."""

import re
from collections.abc import Collection

from capkit.core.files.columns import Column, Row, Table
from capkit.core.limits import MOST_TRAINS

TIMES = ("arrival_s", "departure_s")

_TRAIN = (
    "train id", "train number", "train no", "train nr", "train name", "headcode", "reporting number", "trip id", "trip",
    "service id", "service", "Zugnummer", "Zug", "trein", "treno", "tren", "id", "number", "name",
)  # fmt: skip
_TYPE = ("train type", "service type", "category", "train category", "Zuggattung", "Gattung", "Typ", "tipo")
_TRACK = (
    "platform", "platform number", "platform no", "platform nr", "platform code", "platform id", "platform track",
    "track number", "track no", "track nr", "track id", "booked platform", "planned platform", "booked track",
    "planned track", "plat", "plt", "pl", "pf", "Gleis", "voie", "quai", "binario", "vía", "spoor",
    "spår", "spor", "raide", "tor", "股道",
)  # fmt: skip
_ENTRY = ("line in", "in line", "border in", "entry", "arrival line", "approach", "origin", "von")
_EXIT = ("line out", "out line", "border out", "exit", "departure line", "destination", "nach")
# Headers that speak of where, when, whether or as what a train runs.
_TELLING = re.compile(
    "platf|track|berth|bay|route|path|arr|dep|time|dwell|date|day|turn|forms|next|becomes|coupl|split|join|length"
)
_FAR_ENDS = re.compile("origin|destination|^from$|^to$")


def copy_time(row: Row, column: str, source: Row, source_column: str) -> None:
    """A copy of a clock time is one too, and so may be carried past midnight."""
    row[column] = source[source_column]
    if source_column in source.clocks:
        row.clocks.add(column)


def _of_event(word: str, short: str, *foreign: str) -> tuple[str, ...]:
    usual = ("{} time", "{}", "planned {}", "scheduled {}", "booked {}", "planned {} time", "scheduled {} time")
    return (*(form.format(name) for form in usual for name in (word, short)), *foreign)


def _could_change_the_answer(header: str, found: Collection[str]) -> bool:
    """With no track column, any other may be it under a name that is not known here."""
    return not _FAR_ENDS.search(header) and ("track" not in found or bool(_TELLING.search(header)))


TIMETABLE = Table(
    "timetable",
    (
        Column("train", note="The train's name. It has a row for each stop, in time order.", also=_TRAIN),
        Column(
            "type", note="Its train type. Empty means the one that its borders or routes fit.", default="", also=_TYPE
        ),
        Column(
            "route_in",
            note="The route to the track. Empty for a train that starts there.",
            default="",
            also=("in route", "arrival route", "entry route", "inbound route", "Einfahrstraße"),
        ),
        Column("track", note="Where it stops or passes.", default="", also=_TRACK),
        Column(
            "route_out",
            note="The route from the track. Empty for a train that stays there.",
            default="",
            also=("out route", "departure route", "exit route", "outbound route", "Ausfahrstraße"),
        ),
        Column(
            "arrival_s",
            "time",
            "When it arrives on the track.",
            "s",
            default=None,
            needs_header=True,
            also=_of_event("arrival", "arr", "arrives", "arrive", "Ankunft", "an", "arrivée", "arrivo", "aankomst"),
        ),
        Column(
            "departure_s",
            "time",
            "When it leaves the track.",
            "s",
            default=None,
            needs_header=True,
            also=_of_event("departure", "dep", "departs", "depart", "Abfahrt", "ab", "départ", "partenza", "vertrek"),
        ),
        Column(
            "turns_into",
            note="On a row with no departure: the train that it leaves as, or several if it splits.",
            default="",
        ),
        Column(
            "station",
            note="Where it stops, if the case has several. The track may then be empty.",
            default="",
            lenient=True,
        ),
        Column("from", note="The border that it enters by.", default="", also=_ENTRY, lenient=True),
        Column("to", note="The border that it leaves by.", default="", also=_EXIT, lenient=True),
    ),
    most_rows=10 * MOST_TRAINS,
    telling=_could_change_the_answer,
)
