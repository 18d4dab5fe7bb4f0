"""Where trains stand on a shared track, and which parts of it they pass over.

A train stays where it stops. Its way in or out takes the track between that place and one end, 0 or 1. Places are
counted in millimetres from end 0.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import pairwise

from capkit.station.case import DEAD_END, Case, Route
from capkit.station.formations.links import connected


def millimetres(length_m: float | None, track_m: float | None) -> int:
    """A train of no known length takes the whole track."""
    return max(1, round(1000 * (length_m or track_m or 0)))


def ends(case: Case, track: str) -> dict[tuple[str, bool], int]:
    """The end that each route uses, by its name and whether it arrives. If all use one, that is end 1."""
    beyond: dict[tuple[str, bool], list[str]] = {}  # from the track outwards
    for route in case.routes:
        for arrives in (True, False):
            if track == (route.destination if arrives else route.origin):
                beyond[route.name, arrives] = _cells_beyond(route, track, arrives)
    groups = _joined_by(beyond, [(key, cells[0]) for key, cells in beyond.items()])
    if len(groups) > 2 or not case.diagram:
        # Tables that were typed may leave out the cell that two routes have in common next to the track.
        turns = [(t.origin, t.destination) for t in case.train_types if len(t.stops) == 1 and t.stops[0].turnback]
        groups = _joined_by(beyond, [*((key, cell) for key, cells in beyond.items() for cell in cells), *turns])
    if len(groups) < 2 or DEAD_END in case.cell_by_name[track].tags:
        return dict.fromkeys(beyond, 1)
    group_of = {beyond[key][-1]: number for number, group in enumerate(groups) for key in group}
    runs = [(group_of.get(t.origin), group_of.get(t.destination)) for t in case.train_types]
    across = [pair for one, other in runs if None not in (one, other) for pair in ((one, other), (other, one))]
    side = {0: 0, 1: 1} if len(groups) == 2 else {}
    for number, group in enumerate(groups):
        reached = [] if number in side else [number]
        side.setdefault(number, 0 if any(arrives for _, arrives in group) else 1)
        for one in reached:  # the list grows
            for other in (other for near, other in across if near == one and other is not None and other not in side):
                side[other] = 1 - side[one]
                reached.append(other)
    return {key: side[number] for number, group in enumerate(groups) for key in group}


def _cells_beyond(route: Route, track: str, arrives: bool) -> list[str]:
    cells = [lock.cell for lock in route.locks][:: -1 if arrives else 1]
    past = cells[cells.index(track) + 1 :] if track in cells else cells
    return [*(past or (cell for cell in cells if cell != track)), route.origin if arrives else route.destination]


def _joined_by(keys: Iterable[tuple[str, bool]], pairs: list[tuple[object, object]]) -> list[list[tuple[str, bool]]]:
    wanted = set(keys)
    groups = ([item for item in group if isinstance(item, tuple) and item in wanted] for group in connected(pairs))
    return [group for group in groups if group]


class Segments:
    """A track cut at the fewest points at which trains of these lengths can stand in every way that fits."""

    def __init__(self, track_m: float | None, lengths_m: Iterable[float | None]) -> None:
        self._track_m, self._whole = track_m, millimetres(track_m, None)
        self._sums = sums = [0]
        for length in {millimetres(length_m, track_m) for length_m in lengths_m}:
            sums[:] = sorted({total + n * length for total in sums for n in range((self._whole - total) // length + 1)})
        # Two places are as good as each other if the same trains fit beyond them.
        self._cuts = sorted({self._cut_from(total) for total in sums})

    def __len__(self) -> int:
        return max(1, len(self._cuts) - 1)

    def _cut_from(self, place: int) -> int:
        return self._whole - self._sums[bisect_right(self._sums, self._whole - place) - 1]

    def places(self, length_m: float | None) -> list[range]:
        """The runs of segments on which a train may stand, from end 0. None lies within another."""
        length = millimetres(length_m, self._track_m)
        fitting = [(first, cut + length) for first, cut in enumerate(self._cuts) if cut + length <= self._whole]
        runs = [range(first, bisect_left(self._cuts, self._cut_from(end))) for first, end in fitting]
        kept = [run for run, later in pairwise([*runs, range(0)]) if run.stop != later.stop]
        return kept or [range(len(self))]

    def place(self, length_m: float | None, least: float) -> range:
        """The first of the places that has room for `least` millimetres before it, or else the last."""
        runs = self.places(length_m)
        return next((run for run in runs if self._cuts[run.start] >= least), runs[-1])


def at_least_a_second[Time: (int, float)](start: Time, end: Time, forwards: bool) -> tuple[Time, Time]:
    """A route whose lock of the track has no length must still not pass a train on it."""
    return (start, max(end, start + 1)) if forwards else (min(start, end - 1), end)
