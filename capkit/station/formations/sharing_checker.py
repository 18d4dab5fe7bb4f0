"""The checker's rules for a shared track: its trains fit, and none passes another."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from capkit.core.wording import clock
from capkit.station.case import Case
from capkit.station.formations.coupling_checker import length_of
from capkit.station.formations.links import gatherings
from capkit.station.formations.sharing import at_least_a_second, ends, millimetres
from capkit.station.holds import Held, Row, Trains, collisions, passing_holds, stay_of
from capkit.station.service_checker import Broken

Spans = list[tuple[float, float]]


class _Guest(NamedTuple):
    """When it holds its own place, and the track from there to each end. One that only passes has no `rows`."""

    train: str
    length: int
    own: Spans
    towards: tuple[Spans, Spans]
    at_speed: Spans
    rows: list[Row]


def crowding(case: Case, trains: Trains, buffer_s: int, period_s: float | None) -> Iterator[Broken]:
    for track, guests in guests_of(case, trains).items():
        yield from line_up(case, track, guests, buffer_s, period_s)[1]


def standing_places(case: Case, trains: Trains, buffer_s: int = 0, period_s: float | None = None) -> dict[Row, int]:
    """For each stop on a shared track, the millimetres that other trains need between it and end 0."""
    return {
        row: place
        for track, guests in guests_of(case, trains).items()
        for guest, place in zip(guests, line_up(case, track, guests, buffer_s, period_s)[0], strict=True)
        for row in guest.rows
    }


def guests_of(case: Case, trains: Trains) -> dict[str, list[_Guest]]:
    guests: dict[str, list[_Guest]] = defaultdict(list)
    if not case.shared_tracks:
        return guests
    end_of = {track: ends(case, track) for track in case.shared_tracks}
    stops = [[row] for rows in trains.values() for row in rows if row.track in end_of and not row.is_coupled]
    for stay in (stay_of(case, rows, trains) for rows in (*stops, *gatherings(trains))):
        train, track, start_s, end_s = stay.held
        if track not in end_of:
            continue
        towards: tuple[Spans, Spans] = ([], [])
        at_speed = []
        for route, arrives, begins_s, ends_s, _ in stay.ways:
            span, coupled = (begins_s, ends_s), stay.rows[0].is_coupled
            span = at_least_a_second(*span, arrives or coupled) if end_s > start_s or coupled else span
            is_fast = arrives and route.name in case.into_empty_tracks
            if is_fast:
                at_speed.append(span)
            for end in (0, 1) if is_fast else (end_of[track].get((route.name, arrives), 1),):
                towards[end].append(span)
        length = millimetres(length_of(case, stay.rows), case.cell_by_name[track].length_m)
        own = [span for span in ((start_s, end_s), *towards[0], *towards[1]) if span[1] > span[0]]
        if own:
            guests[track].append(_Guest(train, length, own, towards, at_speed, stay.rows))
    for train, cell, start_s, end_s in (hold for rows in trains.values() for hold in passing_holds(case, rows)):
        if cell in end_of and end_s > start_s:
            spans, whole = [(start_s, end_s)], millimetres(None, case.cell_by_name[cell].length_m)
            guests[cell].append(_Guest(train, whole, spans, (spans, spans), [], []))
    return guests


def line_up(
    case: Case, track: str, guests: list[_Guest], buffer_s: int, period_s: float | None
) -> tuple[list[int], list[Broken]]:
    """Two trains that meet can stand in one order at most. Each is then put as near to end 0 as that lets it."""
    whole = millimetres(None, case.cell_by_name[track].length_m)
    beyond: dict[int, list[tuple[int, float]]] = defaultdict(list)
    found: dict[frozenset[int], Broken] = {}

    def refuse(one: int, other: int, time_s: float, cause: str) -> None:
        names = guests[one].train, guests[other].train
        who = f"{names[0]} and {'its own next run' if names[0] == names[1] else names[1]}"
        time_s = time_s % period_s if period_s and math.isfinite(time_s) else max(0, time_s)
        message = (
            f"{who} are on {track} {f'less than {buffer_s} s apart' if buffer_s else 'together'} at {clock(time_s)}"
        )
        found.setdefault(frozenset((one, other)), ("conflict", f"{message}{cause}.", *names, track, time_s))

    for one, other, shift_s in _meetings(track, guests, buffer_s, period_s):
        a, b = guests[one], guests[other]

        def meet(mine: Spans, theirs: Spans, shift_s: float = shift_s) -> float | None:
            pairs = ((s, e, start + shift_s, end + shift_s) for s, e in mine for start, end in theirs if end > start)
            close = (max(s, t) for s, e, t, u in pairs if e > s and s < u + buffer_s and t < e + buffer_s)
            return min(close, default=None)

        if (time_s := meet(a.own, b.own)) is None:
            continue
        passing = [
            [at for at in (meet(a.towards[1 - end], b.own), meet(a.own, b.towards[end])) if at is not None]
            for end in (0, 1)
        ]  # where the first is the nearer to that end
        if one == other or not (a.rows and b.rows):
            refuse(one, other, time_s, "")
        elif a.length + b.length > whole:
            refuse(one, other, time_s, f", and need {(a.length + b.length) / 1000:g} m of its {whole / 1000:g} m")
        elif meet(a.at_speed, b.own) is not None or meet(a.own, b.at_speed) is not None:
            refuse(one, other, time_s, ", and the second to come needs a calling-on route")
        elif all(passing):
            refuse(one, other, max(map(min, passing)), ", and one would have to pass the other")
        else:
            near, far = (other, one) if passing[0] else (one, other)
            beyond[near].append((far, time_s))
    places, moved = [0] * len(guests), list(range(len(guests)))
    for near in moved:  # the list grows
        for far, time_s in beyond[near]:
            place = places[near] + guests[near].length
            if place + guests[far].length > whole:
                refuse(near, far, time_s, ", with no room left beside the trains that stood there when they stopped")
            elif place > places[far]:
                places[far] = place
                moved.append(far)
    return places, list(found.values())


def _meetings(
    track: str, guests: list[_Guest], buffer_s: int, period_s: float | None
) -> Iterator[tuple[int, int, float]]:
    """Pairs whose times on the track come close, and by how many periods' time the second is then later."""
    spans = [Held(str(n), track, min(s for s, _ in g.own), max(e for _, e in g.own)) for n, g in enumerate(guests)]
    for first, second, _ in collisions(spans, buffer_s, period_s):
        one, other, laps = int(first.train), int(second.train), range(1)
        if period_s and math.isfinite(first.start_s + first.end_s + second.start_s + second.end_s):
            low = math.floor((first.start_s - second.end_s - buffer_s) / period_s)
            laps = range(low, min(low + 4, math.ceil((first.end_s + buffer_s - second.start_s) / period_s)) + 1)
        for lap in laps if one != other else (1,):
            if lap or guests[one].train != guests[other].train:
                yield one, other, lap * (period_s or 0)
