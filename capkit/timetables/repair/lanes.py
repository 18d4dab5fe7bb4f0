"""The moves of a timetable's trains, with what the repair needs to know of each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from capkit.core.arrays import Records
from capkit.scheduling.builder import Builder
from capkit.scheduling.layers import Held, Move, Stay
from capkit.station.outlines import Leg, Outline
from capkit.timetables.repair.packed import ALWAYS, MARK, NONE

_NO_STAY = Stay(0, 0)


class Lane(NamedTuple):
    """A move between its two stays. `holds` are those that it passes: not the tracks that it leads from and to."""

    move: Move
    leg: Leg
    before: Stay
    after: Stay
    holds: tuple[Held, ...]

    @property
    def route(self) -> str:
        return str(self.move.label.route)

    @property
    def lag(self) -> int:
        return int(self.move.label.lag)

    @property
    def track(self) -> str:
        """That of the stay after it."""
        return self.after.label.track if self.after.label else ""


def lanes_by_event(builder: Builder, outline: Outline) -> Iterator[list[Lane]]:
    layers = builder.layers([outline])
    stays = [[_NO_STAY], *layers.stays, [_NO_STAY]]
    for event, (leg, moves) in enumerate(zip(outline.legs, layers.moves, strict=True)):
        lanes = []
        for move in moves:
            before, after = stays[event][move.source], stays[event + 1][move.target]
            own = [stay.label.track for stay in (before, after) if stay.label and stay.label.track]
            holds = tuple(hold for hold in move.holds if builder.cells[hold.cell] not in own)
            lanes.append(Lane(move, leg, before, after, holds))
        yield lanes


def marks(lanes: list[Lane], cells: list[str], tracks: set[str], safety_s: int) -> tuple[int, Records]:
    """`stands` and `marks` as `Day` has them. The safety interval is one more stand, on a second copy of the cells."""
    stands = max((len(lane.after.cells) for lane in lanes), default=0) + (1 if safety_s else 0)
    stood_on = tracks.union(cells[cell] for lane in lanes for cell in lane.after.cells)
    rows = []
    for lane in lanes:
        opens, closes = [(NONE, 0)] * stands, [(NONE, 0)] * stands
        for own, stay, offsets, at_s in (
            (opens, lane.after, lane.move.opens, lane.lag),
            (closes, lane.before, lane.move.closes, safety_s),
        ):
            for place, (cell, offset) in enumerate(zip(stay.cells, offsets, strict=True)):
                own[place] = cell, min(max(offset, -ALWAYS), ALWAYS)
            if stay.label and stay.label.track and safety_s:
                own[-1] = len(cells) + cells.index(stay.label.track), at_s
        rows.append([(*opening, *closing) for opening, closing in zip(opens, closes, strict=True)])
        rows[-1] += [(h.cell, h.start, h.cell, h.end) for h in lane.move.holds if cells[h.cell] in stood_on]
    width = max([1, *map(len, rows)])
    padded = [row + [(NONE, 0, NONE, 0)] * (width - len(row)) for row in rows]
    return stands, np.array(padded, MARK).reshape(-1, width)
