"""The runs of a type that may pass some of its stops at speed.

A run begins at rest or at speed, and so it ends, which gives up to four routes over one way. Its speed at a track that
it passes depends on the runs before and after. So it is timed twice, between the slowest of those and between the
fastest, and its route takes the longer time and the wider holds.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import chain, product
from typing import NamedTuple

from capkit.layout.routing.blocking import Blocking
from capkit.layout.routing.line import Line, through_line
from capkit.layout.routing.network import Move, Network
from capkit.layout.routing.search import Way, way_tags
from capkit.station.case import PASS_IN, PASS_OUT, Case, Route, TrainType
from capkit.station.diagram.derivation import may_pass
from capkit.station.paths import steps


class Around(NamedTuple):
    """The lines before and after a run. There is none where the train stands, or at a border."""

    before: Line | None = None
    after: Line | None = None


class Passing:
    """Leg `i` leads to stop `i`. The place where a train passes is known by its first move on the track."""

    def __init__(
        self, network: Network, lines: dict[Way, Line], train_type: TrainType, run: Callable[[Line], Blocking]
    ):
        """`train_type` has its length if that bars any track, and `run` runs its train over a line."""
        self._network, self._lines, self._type, self._run = network, lines, train_type, run
        self._before, self._after = cache(self._line_before), cache(self._line_after)
        self.legs: list[dict[Way, None]] = [{} for _ in range(len(train_type.stops) + 1)]
        self._quickest: list[dict[Way, None]] = [{} for _ in self.legs]
        self._passed: dict[int, set[Move]] = defaultdict(set)
        for stop, pairs in enumerate(self._ways_by_stop()):
            for way_in, way_out in pairs:
                self.legs[stop] |= {way_in: None} if way_in else {}
                self.legs[stop + 1] |= {way_out: None} if way_out else {}
            if may_pass(train_type.stops[stop]):
                self._choose(stop, [(way_in, way_out) for way_in, way_out in pairs if way_in and way_out])
        self.always = {stop for stop in self._passed if not train_type.stops[stop].max_dwell_s}

    def runs(self) -> Iterator[tuple[Way, tuple[str, ...], list[Around]]]:
        """Each way with the tags of one of its routes, and the lines between which that is timed."""
        by_track = defaultdict(list)
        for leg, ways in enumerate(self.legs):
            for way, leaves_fast, comes_fast in product(ways, (False, True), (False, True)):
                if (leaves_fast or comes_fast) and way not in self._quickest[leg]:
                    continue
                befores = [self._before(leg - 1, way.moves[0], slow) for slow in (False, True) if leaves_fast]
                afters = [self._after(leg, self._entry(way), slow) for slow in (False, True) if comes_fast]
                can_begin = all(befores) if leaves_fast else self._may_stand(leg - 1, way.origin)
                can_end = all(afters) if comes_fast else self._may_stand(leg, way.destination)
                if can_begin and can_end:
                    tags = (*([PASS_OUT] if leaves_fast else []), *([PASS_IN] if comes_fast else []))
                    around = list(map(Around, befores or (None, None), afters or (None, None), strict=True))
                    by_track[way.destination if comes_fast else way.origin].append((way, tags, around))
        return chain.from_iterable(by_track.values())

    def _ways_by_stop(self) -> Iterator[list[tuple[Way | None, Way | None]]]:
        """The ways in and out that the type's tags allow. A train may pass a track that it does not fit."""
        network, ways = self._network, {str(number): way for number, way in enumerate(self._lines)}
        routes = (Route(name, w.origin, w.destination, 0, (), way_tags(network, w)) for name, w in ways.items())
        for own in steps(Case("", 1, network.cells, tuple(routes)), replace(self._type, length_m=None)):
            yield [(ways[a.name] if a else None, ways[b.name] if b else None) for a, _, b in own]

    def _choose(self, stop: int, pairs: list[tuple[Way, Way]]) -> None:
        """Of the ways that go on over a track, the quickest pair for each place before it and each place after."""
        others = self._type.stops[:stop] + self._type.stops[stop + 1 :]
        asked = {tag for other in others for tag in (*other.allow, *other.deny)}
        alike = defaultdict(list)
        for way_in, way_out in pairs:
            if self._entry(way_in) == way_out.moves[0]:
                tags = frozenset(asked & {*way_tags(self._network, way_in), *way_tags(self._network, way_out)})
                alike[way_in.origin, way_out.origin, way_out.destination, tags].append((way_in, way_out))

        @cache
        def at_speed_s(way: Way) -> float:
            line = replace(self._lines[way], origin=None, destination=None, beyond=())
            begin_s, end_s = self._run(line).run.time_at([0.0, line.length_m])
            return float(end_s - begin_s)

        for own in alike.values():
            way_in, way_out = min(own, key=lambda pair: sum(map(at_speed_s, pair)))
            self._quickest[stop][way_in] = self._quickest[stop + 1][way_out] = None
            self._passed[stop].add(way_out.moves[0])

    def _entry(self, way: Way) -> Move | None:
        chains = self._network.tracks.get(way.destination)
        return way.moves[-len(chains[0])] if chains else None

    def _may_stand(self, stop: int, end: str) -> bool:
        """At a border there is no stop to be barred."""
        if end not in self._network.tracks:
            return True
        room_m = sum(self._network.link(move).length_m for move in self._network.tracks[end][0])
        return stop not in self.always and (self._type.length_m or 0) <= room_m + 1e-3

    def _line_before(self, stop: int, entry: Move, slowest: bool) -> Line | None:
        """The line on which the train comes to pass here at its slowest, or else at its fastest."""
        lines = []
        for way in self._quickest[stop] if entry in self._passed.get(stop, ()) else ():
            if self._entry(way) == entry:
                line, earlier = self._lines[way], self._before(stop - 1, way.moves[0], True)
                if self._may_stand(stop - 1, way.origin) and (slowest or not earlier):
                    lines.append(line)
                elif earlier:
                    lines.append(through_line(earlier, line) if slowest else replace(line, origin=None))
        if len(lines) > 1:
            lines.sort(key=lambda line: self._over_track_s(line, at_its_end=True), reverse=slowest)
        return lines[0] if lines else None

    def _line_after(self, stop: int, entry: Move | None, slowest: bool) -> Line | None:
        """The line on which it goes on, for which it must brake the most, or else the least."""
        lines = []
        for way in self._quickest[stop + 1] if entry in self._passed.get(stop, ()) else ():
            if way.moves[0] == entry:
                line, later = self._lines[way], self._after(stop + 1, self._entry(way), True)
                if self._may_stand(stop + 1, way.destination) and (slowest or not later):
                    lines.append(line)
                elif later:
                    lines.append(through_line(line, later) if slowest else replace(line, destination=None, beyond=()))
        if len(lines) > 1:
            lines.sort(key=lambda line: self._over_track_s(line, at_its_end=False), reverse=slowest)
        return lines[0] if lines else None

    def _over_track_s(self, line: Line, at_its_end: bool) -> float:
        """How long the train takes to pass the track at the line's end, or at its beginning."""
        berth = line.destination if at_its_end else line.origin
        assert berth
        run = self._run(replace(line, destination=None, beyond=()) if at_its_end else replace(line, origin=None)).run
        comes_s, clears_s = run.time_at([berth.span.start_m, berth.span.end_m + run.stock.length_m])
        return float(clears_s - comes_s)
