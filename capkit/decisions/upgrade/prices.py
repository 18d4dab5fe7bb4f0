"""A first order of the changes, by the prices of the station as drawn. It needs no routes, so it takes thousands.

A cell's price is the load bound's, and some more if the timetable holds it long. A new line is worth what trains would
save by it on their cheapest way. Any other change is worth the price of the place that it works on.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest

import networkx as nx
import numpy as np
import pandas as pd

from capkit.capacity.plan.answer import Plan
from capkit.decisions.upgrade.candidates.ground import Ground
from capkit.decisions.upgrade.candidates.works import Change
from capkit.decisions.upgrade.measures import Found
from capkit.layout.routing.network import Move
from capkit.scheduling.bounds.load import LoadBound
from capkit.scheduling.bounds.pieces import listable
from capkit.scheduling.station_problem import station_problem
from capkit.station.diagram.case import JUNCTIONS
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
    held_s = (base.holds["end_s"] - base.holds["start_s"]).groupby(base.holds["cell"]).sum()

    def worth(change: Change) -> float:
        if change.kind == "platform":
            return sum(held_s.get(track, 0) for track in change.touches)
        return sum(seconds for pair, seconds in of_pair.items() if pair in change.pairs)

    return worth


class _Prices:
    def __init__(self, ground: Ground, base: Found) -> None:
        self._ground, case = ground, ground.case
        cyclic, buffer_s = (
            (True, max(0, int(base.value or 0))) if isinstance(base, Plan) else (base.cyclic, base.buffer_s)
        )
        problem = station_problem(without_fixed_times(case), cyclic=cyclic, buffer_s=buffer_s).problem
        duals = (
            pd.Series(LoadBound(listable(problem)).prices).groupby(list(problem.cells)).sum()
        )  # a shared track has several
        held = (base.holds["end_s"] - base.holds["start_s"]).astype(float).groupby(base.holds["cell"])
        heat = (held.sum() / max(held.sum().to_numpy().max(initial=0), 1)) ** _POWER
        self._of_cell = {
            name: max(0, duals.get(name, 0)) + heat.get(name, 0) / (heat.sum() or 1) for name in case.cell_by_name
        }
        hold_s = held.mean()
        self._toll = {name: price * hold_s.get(name, _TYPICAL_HOLD_S) for name, price in self._of_cell.items()}
        self._graph = self._priced_graph()
        self._tracks = list(ground.network.tracks)
        ends = [*self._tracks, *ground.diagram.borders]
        self._from = {end: self._distances(self._graph, self._moves(end, True)) for end in ends}
        self._to = {end: self._distances(self._graph.reverse(copy=False), self._moves(end, False)) for end in ends}
        self._mix = []
        for traffic in (traffic for traffic in case.traffic if traffic.count):
            own = case.type_by_name[traffic.type]
            if own.origin in ground.diagram.borders and own.destination in ground.diagram.borders:
                fits = [(case.cell_by_name[t].length_m or math.inf) >= (own.length_m or 0) for t in self._tracks]
                stand = np.where(fits, [self._toll[track] for track in self._tracks], np.inf)
                way_in = np.array([self._least(self._from[own.origin], self._moves(t, False)) for t in self._tracks])
                way_out = np.array([self._least(self._to[own.destination], self._moves(t, True)) for t in self._tracks])
                self._mix.append((traffic.count, own.origin, own.destination, way_in, stand, way_out))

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
        for count, origin, destination, way_in, stand, way_out in self._mix:
            new_in = np.minimum(way_in, self._from[origin].get(first, np.inf) + onward)
            new_out = np.minimum(way_out, hither + self._to[destination].get(second, np.inf))
            before, after = (way_in + stand + way_out).min(), (new_in + stand + new_out).min()
            saved += count * (before - after) if np.isfinite(before) else 0
        return saved

    def _priced_graph(self) -> nx.DiGraph:
        """A cell's toll is paid at its switches, since joints can part the rest from them; or else along its links."""
        diagram, network = self._ground.diagram, self._ground.network
        places: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for node in (node for node in diagram.nodes if node.kind in JUNCTIONS):
            cells = [network.cell_of.get(leg.link.name) for leg in diagram.legs[node.name] if not leg.link.track]
            places[next(filter(None, cells), "")].append(("node", node.name))
        with_switches = set(places)
        for link in (link for link in diagram.links if not link.track):
            if (cell := network.cell_of.get(link.name, "")) not in with_switches:
                places[cell].append(("link", link.name))
        toll = {place: self._toll.get(cell, 0) / len(own) for cell, own in places.items() for place in own}
        graph = nx.DiGraph()
        for move in (Move(link.name, forward) for link in diagram.links for forward in (True, False)):
            graph.add_node(move)
            paid = toll.get(("node", network.node_after(move).name), 0) + toll.get(("link", move.link), 0)
            graph.add_weighted_edges_from((move, following, paid) for following in network.onward(move))
        return graph

    def _moves(self, end: str, leaving: bool) -> list[Move]:
        if end in self._ground.network.tracks:
            return [chain[-1 if leaving else 0] for chain in self._ground.network.tracks[end]]
        return [Move(leg.link.name, leg.outward == leaving) for leg in self._ground.diagram.legs[end]]

    @staticmethod
    def _distances(graph: nx.DiGraph, starts: list[Move]) -> dict[Move, float]:
        return dict(nx.multi_source_dijkstra_path_length(graph, starts))

    @staticmethod
    def _least(distances: dict[Move, float], moves: Iterable[Move]) -> float:
        return min(distances.get(move, np.inf) for move in moves)
