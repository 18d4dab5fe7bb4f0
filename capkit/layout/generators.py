"""Made-up stations of any size, for trials and benchmarks.

The two middle tracks continue the main lines, which a pair of crossovers joins. From each, ladders lead outward over
the other tracks. Trains come in at the borders WA and EA, and leave at WD and ED.
"""

from collections import defaultdict
from itertools import pairwise

from capkit.core.errors import require_number, require_whole
from capkit.core.limits import MOST_TRAINS
from capkit.core.wording import counted
from capkit.layout.builder import DiagramBuilder
from capkit.layout.routing.interlocking import derive
from capkit.station.case import Case

_MOST_TRACKS = 200
_UNIT_M = 20  # the length of one step of x
_APPROACH_M = 1000
_MAIN_KMH, _SIDING_KMH, _TURNOUT_KMH = 120, 60, 50
_HOME_X, _LADDER_X, _LADDER_GAP = 3, 12, 4


def through_station(tracks: int, *, trains: int | None = None, ladders: int = 1, track_length_m: float = 400) -> Case:
    """A case with its diagram, routes and traffic: `eastbound` and `westbound` trains that stop for 2 to 10 minutes.

    It has `tracks` platform tracks, from 1 to 200, each `track_length_m` long. There are four trains a track unless
    `trains` says otherwise. Each throat has from 1 to 4 `ladders` of switches: a second allows parallel moves.
    """
    builder, first, second = _station(tracks, trains, ladders, track_length_m, through=True)
    builder.train_type("eastbound", "WA", "ED", 120, 600, count=first, allow="platform")
    builder.train_type("westbound", "EA", "WD", 120, 600, count=second, allow="platform")
    return derive(builder.case(f"Through station, {counted(tracks, 'track')}")).case


def stub_terminal(tracks: int, *, trains: int | None = None, ladders: int = 1, track_length_m: float = 400) -> Case:
    """Like `through_station`, with buffer stops: `local` trains turn in 5 to 15 minutes, `intercity` in 15 to 30.

    It has `tracks` platform tracks, each `track_length_m` long, and `ladders` of switches in its throat. There are four
    trains a track unless `trains` says otherwise.
    """
    builder, first, second = _station(tracks, trains, ladders, track_length_m, through=False)
    builder.train_type("local", "WA", "WD", 300, 900, count=first, allow="platform", turnback=True)
    builder.train_type("intercity", "WA", "WD", 900, 1800, count=second, allow="platform", turnback=True)
    return derive(builder.case(f"Stub terminal, {counted(tracks, 'track')}")).case


def _station(
    tracks: int, trains: int | None, ladders: int, length_m: float, through: bool
) -> tuple[DiagramBuilder, int, int]:
    tracks = require_whole("tracks", tracks, 1, _MOST_TRACKS)
    ladders = require_whole("ladders", ladders, 1, 4)
    trains = 4 * tracks if trains is None else require_whole("trains", trains, most=MOST_TRAINS)
    length_m = require_number("track_length_m", length_m, 10, 10_000)
    throat_x = _LADDER_X + 2 * ((tracks - 1) // 2) + _LADDER_GAP * (ladders - 1) + 1
    track_x = max(12, throat_x // 2)

    builder = DiagramBuilder()
    for side in ("W", "E") if through else ("W",):
        _Throat(builder, side, tracks, throat_x, 2 * throat_x + track_x).lay(ladders)
    for lane in range(tracks):
        if not through:
            builder.buffer(f"E{lane + 1}", throat_x + track_x, -lane)
        main = lane - (tracks - 1) // 2 in (0, 1)
        tags = ("platform", "main") if main else ("platform",)
        speed = _MAIN_KMH if main and through else _SIDING_KMH
        builder.link(f"W{lane + 1}", f"E{lane + 1}", length_m, speed_kmh=speed, track=str(lane + 1), tags=tags)
    return builder, trains - trains // 2, trains // 2


class _Throat:
    """Laid from the border toward the tracks, and mirrored on the east side. Lane 0 is the top track."""

    def __init__(self, builder: DiagramBuilder, side: str, tracks: int, end_x: int, width: int) -> None:
        self.builder, self.side, self.tracks, self.end_x, self.width = builder, side, tracks, end_x, width
        self.lanes: dict[int, list[tuple[float, str]]] = defaultdict(list)
        self.numbers: dict[str, int] = defaultdict(int)

    def lay(self, ladders: int) -> None:
        west = self.side == "W"
        upper = (self.tracks - 1) // 2
        inward, outward = ("right", "left") if west else ("left", "right")
        for lane in (upper, upper + 1):
            if (lane == upper) == west:
                self._place(lane, 0, "border", f"{self.side}A", direction="in")
                self._place(lane, _HOME_X, "signal", f"{self.side}H", direction=inward)
            else:
                self._place(lane, 0, "border", f"{self.side}D", direction="out")
                self._place(lane, _HOME_X, "joint")
        if self.tracks == 1:
            self._cross(upper + 1, upper, 5, leaves="plain")
        else:
            self._cross(upper, upper + 1, 5)
            self._cross(upper + 1, upper, 8)
            for lane in (upper, upper + 1):
                self._place(lane, 7, "joint")
        for lanes in (range(upper, -1, -1), range(upper + 1, self.tracks)):
            self._ladders(list(lanes), ladders)
        for lane in range(self.tracks):
            self._place(lane, self.end_x, "signal", f"{self.side}{lane + 1}", direction=outward)
        for lane, nodes in self.lanes.items():
            speed = _MAIN_KMH if lane in (upper, upper + 1) else _SIDING_KMH
            for (x0, first), (x1, second) in pairwise(sorted(nodes)):
                self._join(first, second, _APPROACH_M if x0 == 0 else (x1 - x0) * _UNIT_M, speed)

    def _ladders(self, lanes: list[int], ladders: int) -> None:
        for ladder in range(ladders):
            for step, (inner, outer) in enumerate(pairwise(lanes)):
                x = _LADDER_X + _LADDER_GAP * ladder + 2 * step
                self._cross(inner, outer, x, joins="switch" if ladder else "plain")
                if ladder:
                    self._place(outer, x - 0.5, "joint")
                if step == 0:
                    self._place(inner, x - 1.5, "joint")

    def _cross(self, lane: int, onto: int, x: int, leaves: str = "switch", joins: str = "switch") -> None:
        first, second = self._place(lane, x, leaves), self._place(onto, x + 1, joins)
        middle = self._node((lane + onto) / 2, x + 0.5, "joint")
        self._join(first, middle, _UNIT_M, _TURNOUT_KMH)
        self._join(middle, second, _UNIT_M, _TURNOUT_KMH)

    def _place(self, lane: int, x: float, kind: str, name: str = "", **options: str) -> str:
        name = self._node(lane, x, kind, name, **options)
        self.lanes[lane].append((x, name))
        return name

    def _node(self, lane: float, x: float, kind: str, name: str = "", **options: str) -> str:
        self.numbers[kind] += 1
        name = name or f"{self.side.lower()}{'' if kind == 'switch' else kind[0]}{self.numbers[kind]}"
        self.builder.node(name, kind, x if self.side == "W" else self.width - x, -lane, **options)
        return name

    def _join(self, outer: str, inner: str, length_m: float, speed_kmh: float) -> None:
        start, end = (outer, inner) if self.side == "W" else (inner, outer)
        self.builder.link(start, end, length_m, speed_kmh=speed_kmh)
