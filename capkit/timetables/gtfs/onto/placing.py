"""Each train of a feed gets its tracks, borders and type from the matching."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, product

import pandas as pd

from capkit.core.errors import InputError
from capkit.core.files.tables import TableInput
from capkit.core.wording import counted, some
from capkit.layout.routing.fleet import PASS_IN
from capkit.station.case import Case, Route, Stop, TrainType
from capkit.station.paths import each_path
from capkit.station.wording.case import subject
from capkit.timetables.gtfs.bookings import Booking, booked, booked_portion, label_of
from capkit.timetables.gtfs.calls import Station
from capkit.timetables.gtfs.onto.borders import matched_borders
from capkit.timetables.gtfs.onto.matching import (
    DEPOT,
    GIVEN,
    GUESSED,
    Key,
    Matching,
    Names,
    platforms_and_lines,
    read_matching,
)
from capkit.timetables.gtfs.onto.reach import NO_WAY, Reach
from capkit.timetables.gtfs.portions import portions_of, wholes
from capkit.timetables.gtfs.sides import Sides
from capkit.timetables.gtfs.trains import Train

Stays = list[tuple[str, int, int]]
_MOST_NAMED = 4
_IN_USE_S = 90  # no two trains follow closer than this on a line or a track, so the second is on another


@dataclass(frozen=True, eq=False)
class Placed:
    case: Case
    timetable: pd.DataFrame
    matching: pd.DataFrame
    left_out: tuple[str, ...]
    doubts: tuple[str, ...]
    lengthened: set[Train]
    shunts_s: dict[str, int]  # by line: the longest shunt in a turn that was inferred


def placed_on(
    whole: Case,
    scheme: str | None,
    station: Station,
    trains: list[Train],
    sides: Sides,
    given: TableInput | None,
    least_dwell_s: int,
) -> Placed:
    """The case keeps its layout and its types. Its traffic becomes the day's."""
    case = whole.with_scheme(scheme)
    every = wholes(trains)
    reach, names = Reach(case), Names(station, every, sides)
    if not all(reach.borders.values()):
        remedy = " Derive its routes with `capkit routes`." if case.diagram and not case.routes else ""
        raise InputError(f"No train can both enter and leave {subject(case)}.{remedy}")
    corrections, unused = (Matching({}), []) if given is None else read_matching(given, case, every, names)
    matching = platforms_and_lines(case, station, every, names).under(corrections)
    matching = Matching(matching.rows | matched_borders(reach, every, sides, names, matching).rows).under(corrections)
    placer = _Placer(reach, matching, names, sides)
    bookings = [booking for train in trains for booking in placer.book(train, least_dwell_s)]
    table = matching.as_used(placer.used).table(every, names)
    if not bookings:
        raise InputError(
            f"No train of the feed has a way through {subject(case)}, as matched:\n{table.to_string(index=False)}"
        )
    day, timetable = booked(replace(whole, windows=(), relations=(), period_s=None), bookings)
    for column, end in (("from", "origin"), ("to", "destination")):
        timetable[column] = [getattr(day.type_by_name[name], end) for name in timetable["type"]]
    doubts = (*unused, *_of_matching(table), *placer.doubts())
    return Placed(day, timetable, table, tuple(placer.left_out), doubts, placer.lengthened, placer.shunts_s)


class _Placer:
    def __init__(self, reach: Reach, matching: Matching, names: Names, sides: Sides) -> None:
        self.reach, self.case, self.matching, self.names, self.sides = reach, reach.case, matching, names, sides
        self.left_out: list[str] = []
        self.astray: list[str] = []
        self.via_depot: list[str] = []
        self.stretched: list[str] = []
        self.shunts_s: dict[str, int] = defaultdict(int)
        self.assumed: set[str] = set()
        self.lengthened: set[Train] = set()
        self.crossed_s: dict[tuple[str, str], list[int]] = defaultdict(list)
        self.used: dict[Key, set[str]] = defaultdict(set)
        self.left_s: dict[str, int] = {}
        self.tracks_of = cache(lambda kind: {path.tracks[0] for path in each_path(self.case, kind)})
        self.shunts = cache(reach.shunts)
        stopping = [t for t in self.case.train_types if PASS_IN not in t.stops[0].allow]
        stock = next((route.stock for route in self.case.routes if PASS_IN not in route.tags), "")
        usual = min(stopping, key=lambda t: t.length_m or 0, default=TrainType("", "", "", (), stock=stock))
        self.usual = replace(usual, stops=(Stop(0, 0),))

    def book(self, train: Train, least_dwell_s: int) -> Iterator[list[Booking]]:
        if train.has_portions:
            yield from self._portions(train)
            return
        comes, goes = self.names.ends(train)
        kind = self.sides.kind(train)
        if not (least_dwell_s or train.dwell_s or train.passes) and kind != "turnback":
            types = (self.case.type_by_name[name] for name in self.matching[Key("line", comes.line)])
            least_dwell_s = min(filter(None, (stop.min_dwell_s for t in types for stop in t.stops)), default=0)
            if least_dwell_s:
                self.lengthened.add(train)
        stock, tracks = self._models(train)[0].stock, self._tracks(train, comes, goes)
        if kind != "through" and len(set(tracks) - {""}) < 2:
            tracks = self._to_turn_on(max(tracks), comes, goes, stock)
        stays = train.stays(tracks, least_dwell_s)
        if len(stays) == 1:
            yield from self._booking(train, train.name, kind, comes, goes, stays)
        elif ways := self.shunts(*tracks, stock):
            yield from self._booking(train, train.name, kind, comes, goes, *self._shunted(train, stays, ways))
        else:
            self.via_depot.append(train.name)
            away, back = Key("to", DEPOT, *comes[2:]), Key("from", DEPOT, *goes[2:])
            yield from self._booking(train, f"{train.name} in", "ends", comes, away, stays[:1])
            yield from self._booking(train, f"{train.name} out", "starts", back, goes, stays[1:])

    def _portions(self, train: Train) -> Iterator[list[Booking]]:
        track = max(self._tracks(train, *self.names.ends(train)))
        self.left_s[track] = max(train.stay_out.departure_s, self.left_s.get(track, 0))
        bookings = []
        for portion in portions_of(train):
            comes, goes = self.names.ends(portion.whole)
            ends = self._ranked(comes, track, portion.from_s)[0], self._ranked(goes, track, portion.to_s)[0]
            if portion.formed_in is None:
                self._cross(comes, ends[0], portion.from_s)
            if portion.feeds is None:
                self._cross(goes, ends[1], portion.to_s)
            model = self._draft(train, "", ends, [(track, 0, 0)], self._models(train)[0], False)
            bookings.append(booked_portion(portion, track, model))
        common = set.intersection(*(self.tracks_of(booking.type) for booking in bookings))
        if not common:
            self.left_out.append(train.name)
            return
        if track and track not in common:
            self.astray.append(train.name)
        yield bookings

    def _tracks(self, train: Train, comes: Key, goes: Key) -> tuple[str, str]:
        """Where it arrives and where it leaves: of a platform's tracks, the first that it can reach and is free."""

        def first_free(tracks: Sequence[str], *ends: Key) -> str:
            def rank(track: str) -> tuple[bool, int]:
                return not all(self._serves(end, track) for end in ends), self._free_s(track, train)

            return min(tracks, key=rank, default="")

        arriving, leaving = self.matching[comes.of_platform], self.matching[goes.of_platform]
        both = first_free([track for track in arriving if track in leaving], comes, goes)
        first = both or first_free(arriving, comes)
        return first, first if both or len(set(train.stops)) == 1 else first_free(leaving, goes)

    def _free_s(self, track: str, train: Train) -> int:
        return max(self.left_s.get(track, -_IN_USE_S) + _IN_USE_S, train.stay_in.arrival_s)

    def _serves(self, end: Key, track: str) -> bool:
        return any(self.reach.cells(end.kind, border, [track]) < NO_WAY for border in self._borders(end))

    def _to_turn_on(self, track: str, comes: Key, goes: Key, stock: str) -> tuple[str, str]:
        """A train that cannot leave the track that it comes to shunts to another, as by a siding behind them."""
        entered, left = ([t for t in self.reach.platform_tracks if self._serves(end, t)] for end in (comes, goes))
        if any(track in ("", other) for other in entered if other in left):
            return track, track
        pairs = (pair for pair in product(entered, left) if track in ("", *pair) and self.shunts(*pair, stock))
        return next(pairs, (track, track))

    def _models(self, train: Train) -> list[TrainType]:
        """The types that say what stock the line runs, and which tracks it may use."""
        own = [self.case.type_by_name[name] for name in self.matching[Key("line", train.first.about.line)]]
        own = [kind for kind in own if train.passes or PASS_IN not in kind.stops[0].allow]
        if not own:
            self.assumed.add(train.first.about.line)
        return own or [self.usual]

    def _shunted(self, train: Train, stays: Stays, ways: list[tuple[Route, ...]]) -> tuple[Stays, tuple[str, ...]]:
        """By the quickest of the `ways` that is free. With too little time for it, a departure keeps its own."""
        (first, arrival_s, leaves_s), (last, arrives_s, departure_s) = stays
        way = min(ways, key=lambda routes: (len(routes), self._free_s(routes[0].destination, train)))
        run_s, line = sum(route.run_s for route in way), train.first.about.line
        if train.link == "inferred":
            self.shunts_s[line] = max(run_s, self.shunts_s[line])
        if (short_s := leaves_s + run_s - departure_s) > 0:
            self.stretched.append(train.name)
            earlier_s = min(short_s, arrival_s) if train.departures else 0
            arrival_s, leaves_s = arrival_s - earlier_s, leaves_s - earlier_s
            departure_s += short_s - earlier_s
        between = []
        reaches_s = leaves_s + way[0].run_s
        if len(way) == 2:
            between = [(way[0].destination, reaches_s, max(reaches_s, arrives_s - way[1].run_s))]
            reaches_s = between[0][2] + way[1].run_s
        return [(first, arrival_s, leaves_s), *between, (last, reaches_s, departure_s)], tuple(r.name for r in way)

    def _booking(
        self, train: Train, name: str, kind: str, comes: Key, goes: Key, stays: Stays, shunts: tuple[str, ...] = ()
    ) -> Iterator[list[Booking]]:
        models, track = self._models(train), stays[0][0]
        self.left_s |= {place: max(leaves_s, self.left_s.get(place, 0)) for place, _, leaves_s in stays}
        ways_in, ways_out = self._ranked(comes, track, stays[0][1]), self._ranked(goes, stays[-1][0], stays[-1][2])
        spare = product(ways_in + self._spare(comes, ways_out), ways_out + self._spare(goes, ways_in))
        fallback = None
        for ends in chain(product(ways_in, ways_out), spare):
            alike = [model for model in models if _ends(model) == ends and model is not self.usual]
            own = (
                model for model in alike if len(model.stops) == len(stays) == 1 and _allows(model.stops[0], stays[0])
            )
            draft = self._draft(train, kind, ends, stays, (alike or models)[0], bool(alike))
            for candidate in (*own, draft):
                if tracks := self.tracks_of(candidate):
                    booking = Booking(name, candidate, stays, shunts, train.passes)
                    if not track or (track in tracks and self._reaches(ends, stays)):
                        self._cross(comes, ends[0], stays[0][1])
                        self._cross(goes, ends[1], stays[-1][2])
                        yield [booking]
                        return
                    fallback = fallback or booking
        if fallback:
            self.astray.append(name)
            yield [fallback]
        else:
            self.left_out.append(name)

    def _spare(self, key: Key, at_other_end: list[str]) -> list[str]:
        """For a train whose borders no track joins: a line's other direction, or any way to a depot."""
        row = self.matching.rows.get(self.matching.key_for(key))
        if row and row.basis == GIVEN:
            return []
        if key.feed == DEPOT:
            return at_other_end + self.reach.borders[key.kind]
        return list(self.matching[key._replace(kind="to" if key.kind == "from" else "from")])

    def _cross(self, key: Key, border: str, time_s: int) -> None:
        self.crossed_s[key.kind, border].append(time_s)
        if (row := self.matching.key_for(key)) in self.matching.rows:
            self.used[row].add(border)

    def _borders(self, key: Key) -> tuple[str, ...]:
        return self.matching[key] or tuple(self.reach.borders[key.kind])

    def _ranked(self, key: Key, track: str, time_s: int) -> list[str]:
        """In the matching's order, but those with a route to the track first, and of them those not in use."""

        def rank(border: str) -> tuple[bool, bool]:
            in_use = any(abs(time_s - other_s) < _IN_USE_S for other_s in self.crossed_s[key.kind, border][-50:])
            return self.reach.cells(key.kind, border, [track] if track else []) == NO_WAY, in_use

        return sorted(self._borders(key), key=rank)

    def _reaches(self, ends: tuple[str, str], stays: Stays) -> bool:
        into, out = self.reach.cells("from", ends[0], [stays[0][0]]), self.reach.cells("to", ends[1], [stays[-1][0]])
        return NO_WAY not in (into, out)

    def _draft(
        self, train: Train, kind: str, ends: tuple[str, str], stays: Stays, model: TrainType, same_way: bool
    ) -> TrainType:
        cells = [self.case.cell_by_name[track] for track, *_ in stays if track]
        likely = cells[:1] + cells[-1:] or [self.case.cell_by_name[track] for track in self.reach.platform_tracks]
        tagged = all("platform" in cell.tags for cell in likely)
        stop = Stop(0, 0, allow=("platform",) if tagged and train.public else (), turnback=kind == "turnback")
        if same_way or PASS_IN in model.stops[0].allow:
            stop = replace(model.stops[0], min_dwell_s=0, max_dwell_s=0, turnback=stop.turnback, place="")
        length_m = model.length_m
        if length_m and model is self.usual:  # an assumed length must not bar the track that the feed names
            length_m = min([length_m, *(cell.length_m or length_m for cell in cells)])
        name = f"{label_of(train, kind)} {ends[0]}-{ends[1]}{' with shunt' if len(stays) > 1 else ''}"
        stops = [stop] * len(stays)
        if len(stays) == 3:  # it reverses between its platforms, on any track
            stops[::2] = [replace(stop, turnback=False)] * 2
            stops[1] = Stop(0, 0, turnback=stop.turnback)
        return TrainType(name, *ends, tuple(stops), length_m, model.stock)

    def doubts(self) -> Iterator[str]:
        if self.left_out:
            yield (
                f"{counted(len(self.left_out), 'train')} left out, as no track joins the borders matched: "
                f"{some(self.left_out, _MOST_NAMED)}."
            )
        if self.astray:
            yield (
                f"{counted(len(self.astray), 'train')} cannot use the track matched, for want of a route or of length: "
                f"{some(self.astray, _MOST_NAMED)}. Correct the matching or the case, or let `repair` move them."
            )
        if self.via_depot:
            yield (
                f"No shunt of the case leads to the other platform for {counted(len(self.via_depot), 'turn')}: "
                f"{some(self.via_depot, _MOST_NAMED)}. Each is two trains, to and from a depot."
            )
        if self.stretched:
            yield (
                f"The feed leaves too little time for the shunt of {counted(len(self.stretched), 'train')}: "
                f"{some(self.stretched, _MOST_NAMED)}. Each arrives earlier, or if it ends here leaves later."
            )
        if self.lengthened:
            yield f"The feed gives no dwell for {counted(len(self.lengthened), 'train')}: their types' least is taken."
        if self.assumed:
            like = f'the stock and length of "{self.usual.name}"' if self.usual.name else "the case's default train"
            yield f"No train type is matched to line {some(sorted(self.assumed), 6)}, so {like} is assumed."


def _ends(train_type: TrainType) -> tuple[str, str]:
    return train_type.origin, train_type.destination


def _allows(stop: Stop, stay: tuple[str, int, int]) -> bool:
    return stop.min_dwell_s <= stay[2] - stay[1] <= stop.max_dwell_s


def _of_matching(table: pd.DataFrame) -> Iterator[str]:
    used = table[table["trains"] > 0]
    if len(open_ := used[(used["kind"] == "platform") & (used["case"] == "")]):
        yield f"No track is matched to platform {some(open_['feed'])}, so `assess` will choose tracks for those trains."
    if len(guessed := used[used["basis"].str.contains(GUESSED)]):
        yield (
            f"The borders for {some(dict.fromkeys(guessed['feed']), 6)} are partly guessed, and decide which trains "
            "cross in the throats. Check them in the matching."
        )
