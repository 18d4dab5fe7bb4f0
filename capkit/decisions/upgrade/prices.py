"""A first order of the changes, by the prices of the station as drawn. It needs no routes, so it takes thousands.

A cell's price is the load bound's, and some more if the timetable holds it long. A new line is worth what trains would
save by it on their cheapest way. Any other change is worth the price of the place that it works on.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from capkit.capacity.plan.answer import Plan
from capkit.decisions.upgrade.candidates.ground import Ground
from capkit.decisions.upgrade.candidates.works import Change
from capkit.decisions.upgrade.measures import Found, holds_by_cell
from capkit.layout.routing.network import Move, Network
from capkit.scheduling.bounds.load import LoadBound
from capkit.scheduling.bounds.pieces import listable
from capkit.scheduling.service_rules import running
from capkit.scheduling.station_problem import station_problem
from capkit.station.case import Case
from capkit.station.rules.costs import governing_margins
from capkit.station.variations import without_fixed_times

_POWER = 4
_TYPICAL_HOLD_S = 60.0
_TIE_BREAK = 0.01  # of its place's price, for a line that saves nothing at these prices


def by_price(ground: Ground | None, base: Found, changes: Sequence[Change]) -> list[Change]:
    """The planner's own first. Then each kind takes turns with its best, and new lines take more turns."""
    price = _Prices(ground, base).worth if ground else _prices_of_rules(base)
    worth = {change: price(change) for change in changes}
    by_kind = defaultdict(list)
    for change in sorted(changes, key=lambda change: -worth[change]):
        by_kind["line" if change.joins and change.kind != "flyover" else change.kind].append(change)
    own, lines = by_kind.pop("own", []), by_kind.pop("line", [])
    turns = max(2, len(by_kind))
    rounds = zip_longest(*(lines[turn::turns] for turn in range(turns)), *by_kind.values())
    return own + [change for each in rounds for change in each if change]


def _prices_of_rules(base: Found) -> Callable[[Change], float]:
    """A margin is worth what it costs where the timetable is tight, and a platform the time that it is held."""
    if base.timetable is None:
        return lambda change: len(change.pairs)
    waits = governing_margins(base.case, base.timetable, base.period_s and base.period_s * base.periods)
    tight_s = waits["margin_s"] / (1 + waits["spare_s"].clip(lower=0) / _TYPICAL_HOLD_S)
    of_pair = tight_s.groupby([waits["first"], waits["second"]]).sum().to_dict()
    held_s = holds_by_cell(base).sum()

    def worth(change: Change) -> float:
        if change.kind == "platform":
            return sum(held_s.get(track, 0) for track in change.touches)
        return sum(seconds for pair, seconds in of_pair.items() if pair in change.pairs)

    return worth


class _Prices:
    def __init__(self, ground: Ground, base: Found) -> None:
        self._ground, case, borders = ground, ground.case, ground.diagram.borders
        self._of_cell, hold_s = _cell_prices(case, base), holds_by_cell(base).mean()
        of_a_hold = {name: price * hold_s.get(name, _TYPICAL_HOLD_S) for name, price in self._of_cell.items()}
        self._tracks, tolls = list(ground.network.tracks), _tolls(ground.network, of_a_hold)
        self._from = {end: ground.distances([end], True, tolls) for end in (*self._tracks, *borders)}
        self._to = {end: ground.distances([end], False, tolls) for end in self._from}

        def least(distances: dict[Move, float], leaving: bool) -> NDArray[np.float64]:
            at_tracks = (ground.moves_at(track, leaving) for track in self._tracks)
            return np.array([min(distances.get(move, np.inf) for move in moves) for moves in at_tracks])

        self._mix = []
        for traffic in running(case):
            own = case.type_by_name[traffic.type]
            if own.origin in borders and own.destination in borders:
                fits = [(case.cell_by_name[t].length_m or np.inf) >= (own.length_m or 0) for t in self._tracks]
                stand = np.where(fits, [of_a_hold[track] for track in self._tracks], np.inf)
                way_in, way_out = least(self._from[own.origin], False), least(self._to[own.destination], True)
                self._mix.append((traffic.count, own, way_in, stand, way_out))

    def worth(self, change: Change) -> float:
        cell_of = self._ground.network.cell_of
        place = sum(self._of_cell[cell] for cell in sorted({cell_of[k] for k in change.touches if k in cell_of}))
        if change.joins is None:
            return place
        first, second = change.joins
        return self._saving(first, second) + self._saving(second.reverse(), first.reverse()) + _TIE_BREAK * place

    def _saving(self, first: Move, second: Move) -> float:
        onward = np.array([self._to[track].get(second, np.inf) for track in self._tracks])
        hither = np.array([self._from[track].get(first, np.inf) for track in self._tracks])
        saved = 0.0
        for count, own, way_in, stand, way_out in self._mix:
            new_in = np.minimum(way_in, self._from[own.origin].get(first, np.inf) + onward)
            new_out = np.minimum(way_out, hither + self._to[own.destination].get(second, np.inf))
            before, after = (way_in + stand + way_out).min(), (new_in + stand + new_out).min()
            saved += count * (before - after) if np.isfinite(before) else 0
        return saved


def _cell_prices(case: Case, base: Found) -> dict[str, float]:
    cyclic, buffer_s = (True, int(base.value or 0)) if isinstance(base, Plan) else (base.cyclic, base.buffer_s)
    problem = station_problem(without_fixed_times(case), cyclic=cyclic, buffer_s=buffer_s).problem
    # A shared track is several of the problem's cells.
    duals = pd.Series(LoadBound(listable(problem)).prices).groupby(list(problem.cells)).sum()
    held_s = holds_by_cell(base).sum()
    heat = (held_s / max([1, *held_s])) ** _POWER
    return {name: max(0, duals.get(name, 0)) + heat.get(name, 0) / (heat.sum() or 1) for name in case.cell_by_name}


def _tolls(network: Network, of_a_hold: Mapping[str, float]) -> dict[Move, float]:
    """A cell's toll is spread over its links. That of a track is paid by standing there."""
    links = Counter(network.cell_of.values())
    cells = {move: network.cell_of.get(move.link) for move in network.rails if not network.link(move).track}
    return {move: of_a_hold[cell] / links[cell] for move, cell in cells.items() if cell}
