"""From a case's routes to the layers of its trains: the one place where the solvers learn what a train holds."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from capkit.scheduling.layers import Course, Held, Layers, Move, Stay
from capkit.scheduling.paths import FOREVER, NEVER
from capkit.scheduling.runs import halves
from capkit.scheduling.spacing import spacers
from capkit.station.case import Case
from capkit.station.formations.sharing import Segments, at_least_a_second, ends
from capkit.station.outlines import Leg, Outline, steps_of
from capkit.station.paths import Step, dwells, name_of

type Span = tuple[int, int]


class Movement(NamedTuple):
    """The label of a move. The route is empty where a train starts or ends on its track."""

    outline: Outline
    route: str
    lag: int  # from the event to the arrival that follows it: a shunt's running time
    track: str  # that it leads to, or else leaves


class Place(NamedTuple):
    """The label of a stay. A track that is not shared has one segment. The stay halfway along a run has no track."""

    track: str
    segments: range


class Row(NamedTuple):
    """A row of the timetable. Its arrival is `lag` after the event `came`, and its departure is the event `goes`."""

    portion: int
    route_in: str
    track: str
    route_out: str
    came: int
    lag: int
    goes: int


class _Node(NamedTuple):
    """A stay, at which any of the routes `ins` may be followed by any of `outs`."""

    stay: Stay
    coupled: bool
    ins: tuple[str, ...]
    outs: tuple[str, ...]
    latest_start: int  # of its hold, over the ways in
    earliest_end: int


def rows_of(course: Course) -> Iterator[Row]:
    for stopping in course.moves[0].outline.stoppings:
        came, goes = course.moves[stopping.came], course.moves[stopping.goes]
        route_in = came.route if stopping.has_route_in else ""
        route_out = goes.route if stopping.has_route_out else ""
        track = course.stays[stopping.stay].track
        yield Row(stopping.portion, route_in, track, route_out, stopping.came, came.lag, stopping.goes)


class Builder:
    """Its `cells` are the case's, then its `spacers`, then further segments of shared tracks, by their names.

    It must know all `outlines` at once, since their lengths decide where shared tracks are cut.
    """

    def __init__(self, case: Case, outlines: Sequence[Outline], buffer_s: int = 0, objective: str = "") -> None:
        self._case, self._buffer_s, self._objective = case, buffer_s, objective
        self._steps = {outline: steps_of(case, outline) for outline in outlines}
        has_portions = any(len(outline.portions) > 1 for outline in outlines)
        self.spacers = dict(enumerate(spacers(case, has_portions), len(case.cells)))
        self.cells = [*(cell.name for cell in case.cells), *(spacer.name for spacer in self.spacers.values())]
        self._parts = {cell.name: [number] for number, cell in enumerate(case.cells)}
        self.borders = frozenset(cell for cell, spacer in self.spacers.items() if spacer.is_border)
        lengths: dict[str, set[float | None]] = defaultdict(set)
        for outline, by_stay in self._steps.items():
            for wait, steps in zip(outline.waits, by_stay, strict=True):
                for step in steps:
                    lengths[step.track].add(wait.length_m)
        self.segments = {t: Segments(case.cell_by_name[t].length_m, lengths[t]) for t in case.shared_tracks}
        self._ends = {track: ends(case, track) for track in self.segments}
        for track, segments in self.segments.items():
            for _ in range(len(segments) - 1):
                self._parts[track].append(len(self.cells))
                self.cells.append(track)
        self._locks, self._passing, self._bars = cache(self._locks_of), cache(self._passing_of), cache(self._bars_of)

    def layers(self, orders: Sequence[Outline], place: str = "") -> Layers:
        """The outlines are one train's, and share no move."""
        moves: list[list[Move]] = [[] for _ in orders[0].legs]
        stays: list[list[Stay]] = [[] for _ in orders[0].waits]
        for outline in orders:
            nodes = []
            for stay, known in enumerate(stays):
                nodes.append(list(enumerate(self._nodes(outline, stay), len(known))))
                known += [node.stay for _, node in nodes[-1]]
            for event, leg in enumerate(outline.legs):
                slot = orders[0].legs.index(leg)
                if leg.is_half and leg.departs:
                    self._add_runs(outline, event, slot, nodes, moves, stays[event])
                elif not leg.is_half:
                    for route, (source, before), (target, after) in _joined(leg, nodes[:event], nodes[event:]):
                        move = self._move(outline, event, route, before, after)
                        moves[event].append(move._replace(source=source, target=target, slot=slot))
        return Layers(moves, stays, place)

    def _add_runs(
        self, outline: Outline, event: int, slot: int, nodes: _Nodes, moves: list[list[Move]], stays: list[Stay]
    ) -> None:
        """The two moves of each run that may take longer, and the stay between them."""
        leg, slack_s = outline.legs[event], outline.waits[event].most_s
        known: dict[object, int] = {}
        departures: dict[Move, None] = {}
        arrivals: dict[Move, None] = {}
        for name, (source, before), (target, after) in _joined(leg, nodes[:event], nodes[event + 1 :]):
            run_s, locks = self._case.route_by_name[name].run_s, self._locks(name, True)
            on_tracks = []
            # Only as much as the allowance can add to the stays on the tracks.
            if before and (lock := locks.get(before.stay.label.track)):
                start = min(run_s // 2, lock[1] - 1)
                on_tracks += [Held(cell, start, lock[1] + self._buffer_s) for cell in before.stay.cells]
            if after and (lock := locks.get(after.stay.label.track)):
                on_tracks += [Held(cell, lock[0], run_s // 2 + 1 + self._buffer_s) for cell in after.stay.cells]
            whole = self._move(outline, event, name, before, None), self._move(outline, event + 1, name, None, after)
            departure, cells, arrival = halves(*whole, on_tracks, run_s, self._buffer_s, self.spacers)
            if (key := (name, cells, departure.opens, arrival.closes)) not in known:
                known[key] = len(stays)
                stays.append(Stay(run_s, run_s + slack_s, cells, leg.portion, label=Place("", range(1))))
            if 2 * (arrival.tail + run_s) <= run_s:
                arrival = arrival._replace(tail=-NEVER)
            departures[departure._replace(source=source, target=known[key], slot=slot)] = None
            arrivals[arrival._replace(source=known[key], target=target, slot=slot + 1, lead=0, entry=0)] = None
        moves[event] += departures
        moves[event + 1] += arrivals

    def _lag(self, route: str, leg: Leg) -> int:
        return self._case.route_by_name[route].run_s if leg.shunts else 0

    def _locks_of(self, name: str, departs: bool) -> dict[str, Span]:
        """From the event, under the case's release rule. They may have no length."""
        if not name:
            return {}
        route = self._case.route_by_name[name]
        begin = 0 if departs else -route.run_s
        last_release_s = max((lock.after_s for lock in route.locks if lock.cell != route.origin), default=0)
        spans = {}
        for lock in route.locks:
            after_s = last_release_s if self._case.release == "route" and lock.cell != route.origin else lock.after_s
            spans[lock.cell] = begin - lock.before_s, begin + route.run_s + after_s
        return spans

    def _passing_of(self, name: str, leg: Leg) -> tuple[Held, ...]:
        """What a route holds but for the tracks that it leads from and to."""
        if not name:
            return ()
        route, holds = self._case.route_by_name[name], []
        for cell, (start, end) in self._locks(name, leg.departs).items():
            if end > start and cell not in (route.origin, route.destination):
                holds += [Held(part, start, end + self._buffer_s, leg.portion) for part in self._parts[cell]]
        for number, spacer in self.spacers.items():
            buffer_s = 0 if spacer.is_border else self._buffer_s
            for event, happens, at in (("departure", leg.departs, 0), ("arrival", leg.arrives, self._lag(name, leg))):
                if happens and (span := spacer.holds.get((name, event))):
                    holds.append(Held(number, at + span[0], at + span[1] + buffer_s, leg.portion))
        return tuple(holds)

    def _on_track(self, route: str, leg: Leg, track: str, coupled: bool, arriving: bool) -> Span:
        """The event's own hold of the track that it leads to, or from. Where portions meet, it covers that moment."""
        if not (leg.arrives if arriving else leg.departs):
            return 0, 0
        if not route:
            return (-FOREVER, 0) if arriving else (0, FOREVER)
        moment = self._lag(route, leg) if arriving else 0
        held_on_s = 0 if arriving else self._case.held_to_reoccupation.get(track, 0)
        start, end = self._locks(route, leg.departs).get(track, (moment, moment + held_on_s))
        return (min(start, moment), max(end, moment)) if coupled else (start, end)

    def _bars_of(self, way_in: str, before: Leg, way_out: str, after: Leg) -> list[Span]:
        """The times from one portion's event to the next one's at which they would clash."""
        first, second = self._passing(way_in, before), self._passing(way_out, after)
        return sorted((a.start - b.end + 1, a.end - b.start - 1) for a in first for b in second if a.cell == b.cell)

    def _waits(self, outline: Outline, stay: int, step: Step) -> Iterator[Span]:
        """The ranges of time from the event before a stay to the one after."""
        wait, (before, after) = outline.waits[stay], outline.legs[stay : stay + 2]
        lag = self._lag(name_of(step.way_in), before)
        if not wait.coupled:
            kind = outline.portions[before.portion]
            yield from (
                (least + lag, most + lag) for least, most in dwells(self._case, kind, kind.stops[before.place], step)
            )
            return
        least, most = wait.least_s + lag, wait.most_s + lag
        if before.portion != after.portion:
            for low, high in self._bars(name_of(step.way_in), before, name_of(step.way_out), after):
                if low > least:
                    yield least, min(most, low - 1)
                least = max(least, high + 1)
        yield least, most

    def _nodes(self, outline: Outline, stay: int) -> Iterator[_Node]:
        wait, (before, after) = outline.waits[stay], outline.legs[stay : stay + 2]
        if wait.running:
            return
        onward = defaultdict(list)
        starts, stops = {}, {}
        for step in self._steps[outline][stay]:
            way_in, track, way_out = name_of(step.way_in), step.track, name_of(step.way_out)
            starts[way_in, track] = self._on_track(way_in, before, track, wait.coupled, arriving=True)[0]
            stops[way_out, track] = self._on_track(way_out, after, track, wait.coupled, arriving=False)[1]
            empty = starts[way_in, track] - stops[way_out, track]  # the longest wait at which the hold has no length
            for least, most in self._waits(outline, stay, step):
                if least <= min(most, empty):
                    onward[way_in, (track, least, min(most, empty), False, False)].append(way_out)
                if max(least, empty + 1) <= most:
                    onward[way_in, (track, max(least, empty + 1), most, True, least <= empty)].append(way_out)
        grouped = defaultdict(list)
        for (way_in, sort), ways_out in onward.items():
            grouped[sort, tuple(ways_out)].append(way_in)
        owner = outline.legs[outline.gathering(stay).start].portion
        for ((track, least, most, is_held, may_vanish), outs), ins in grouped.items():
            limits = max(starts[route, track] for route in ins), min(stops[route, track] for route in outs)
            for place in self.segments[track].places(wait.length_m) if track in self.segments else [range(1)]:
                cells = tuple(self._parts[track][segment] for segment in place) if is_held else ()
                own = Stay(least, most, cells, owner, may_vanish, Place(track, place))
                yield _Node(own, wait.coupled, tuple(ins), outs, *limits)

    def _move(self, outline: Outline, event: int, route: str, before: _Node | None, after: _Node | None) -> Move:
        leg, holds = outline.legs[event], list(self._passing(route, outline.legs[event]))
        spans = list(self._locks(route, leg.departs).values())
        starts, stops = [start for start, _ in spans], [end for _, end in spans]
        closes: list[int] = []
        opens: list[int] = []
        for node, arriving in ((before, False), (after, True)):
            if node is None:
                continue
            track = node.stay.label.track
            start, end = self._on_track(route, leg, track, node.coupled, arriving)
            if arriving or node.coupled:
                starts.append(0 if start == -FOREVER else start)
            if not arriving or node.coupled:
                stops.append(0 if end == FOREVER else end)
            if arriving:
                opens = [start] * len(node.stay.cells)
            else:
                closes = [min(FOREVER, end + self._buffer_s)] * len(node.stay.cells)
            if route and (leg.arrives if arriving else leg.departs):
                holds += self._along_track(route, node, arriving, start, end)
        lag = self._lag(route, leg)
        weight, constant = self._sum_objective(outline, event, route)
        return Move(
            source=0,
            target=0,
            holds=tuple(holds),
            closes=tuple(closes),
            opens=tuple(opens),
            lead=-min([0, *starts]),
            tail=max(stops, default=-NEVER),
            weight=weight,
            constant=constant,
            entry=-self._case.route_by_name[route].run_s if route and not leg.departs else 0,
            slot=event,
            label=Movement(outline, route, lag, track),
        )

    def _along_track(self, route: str, node: _Node, arriving: bool, start: int, end: int) -> Iterator[Held]:
        """A route's lock of its own track, where the stay does not always cover it.

        On a shared track that is from the train's place to the end that it uses, or all for an arrival at full speed.
        """
        stay, (track, place) = node.stay, node.stay.label
        parts = self._parts[track]
        if track in self.segments:
            if stay.cells or node.coupled:
                start, end = at_least_a_second(start, end, arriving or node.coupled)
            if not (arriving and route in self._case.into_empty_tracks):
                parts = parts[place.start :] if self._ends[track][route, arriving] else parts[: place.stop]
        if arriving:
            is_covered = end <= stay.least + node.earliest_end
        else:
            is_covered = start >= node.latest_start - stay.least and not (node.coupled and track in self.segments)
        for cell in parts:
            if end > start and not (is_covered and cell in stay.cells):
                yield Held(cell, start, end + self._buffer_s, stay.portion)

    def _sum_objective(self, outline: Outline, event: int, route: str) -> tuple[int, int]:
        """How often the event's time counts, and what is added. Each movement and each dwell counts."""
        leg = outline.legs[event]
        begins = [self._lag(route, leg) for row in outline.stoppings if row.came == event]
        counted = [0 for row in outline.stoppings if row.goes == event]
        if route:
            run_s = self._case.route_by_name[route].run_s
            begin = 0 if leg.departs else -run_s
            if leg.departs or not leg.is_half:
                begins.append(begin)
            if leg.arrives or not leg.is_half:
                counted.append(begin + run_s)
        if self._objective == "begins-and-ends":
            counted += begins
        return len(counted), sum(counted)


type _Numbered = tuple[int, _Node | None]
type _Nodes = list[list[tuple[int, _Node]]]  # by stay, each with its number in its layer


def _joined(leg: Leg, earlier: _Nodes, later: _Nodes) -> Iterator[tuple[str, _Numbered, _Numbered]]:
    """Each route of an event, with a stay that it may come from and one that it may lead to."""
    targets = defaultdict(list)
    for target, node in later[0] if later else ():
        for route in node.ins:
            targets[route].append((target, node))
    if not earlier:
        yield from ((route, (0, None), after) for route, own in targets.items() for after in own)
        return
    for source, before in earlier[-1]:
        for route in before.outs:
            if not later:
                yield route, (source, before), (0, None)
            for target, after in targets[route]:
                # While portions come and go, the others stay where they are.
                if leg.changes_track or before.stay.label == after.stay.label:
                    yield route, (source, before), (target, after)
