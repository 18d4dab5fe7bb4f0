"""The quickest few ways between each border and track, and from track to track.

One backward Dijkstra for each destination gives the exact time still to go. With that as its guide, a best-first
search meets the ways in order of time, and never wanders through a throat's countless zigzags.
"""

import heapq
from collections import defaultdict
from collections.abc import Container, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import count, groupby

import networkx as nx

from capkit.layout.routing.network import Move, Network
from capkit.station.diagram.case import JUNCTIONS

# Between two ways that take about as long, prefer fewer switches, and strongly prefer to keep off other tracks.
_JUNCTION_S = 0.5
_TRACK_S = 60.0
# Ways that differ only inside a cell count as one, and a large cell can hide very many of them.
_MOST_STEPS_AN_ALTERNATIVE = 2_000

# A move, and the links that the listed signal route in force still prescribes.
State = tuple[Move, tuple[str, ...]]
Pair = tuple[str, str]  # an origin and a destination


@dataclass(frozen=True)
class Way:
    """The moves from a border or track to another. A track at either end is included whole."""

    origin: str
    destination: str
    moves: tuple[Move, ...]


class Search:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._listed: dict[str, list[tuple[str, ...]]] = defaultdict(list)
        for route in network.diagram.signal_routes:
            self._listed[route.signal].append(route.links)
        self._starts: dict[str, list[tuple[Move, ...]]] = defaultdict(list)
        self._ends: dict[str, dict[Move, tuple[Move, ...]]] = defaultdict(dict)
        self._find_starts_and_ends()
        self._graph = self._state_graph()
        self._time_to = cache(self._seconds_to_go)

    @cached_property
    def pairs(self) -> list[Pair]:
        """The ends that the rails and the signals join."""
        borders = set(self.network.diagram.borders)
        return [
            (origin, destination)
            for destination in self._ends
            for origin, starts in self._starts.items()
            if origin != destination
            and not {origin, destination} <= borders
            and any((start[-1], ()) in self._time_to(destination) for start in starts)
        ]

    def ways(self, alternatives: int, wanted: Container[Pair] | None = None) -> tuple[list[Way], list[Pair]]:
        """Up to `alternatives` ways with different cells for each pair of ends, and the pairs that may have more."""
        found, capped = [], []
        for pair in self.pairs:
            if wanted is None or pair in wanted:
                ways, more = self._quickest(*pair, alternatives)
                found += ways
                if more:
                    capped.append(pair)
        return found, capped

    def between(self, origin: str, destination: str, alternatives: int) -> list[Way]:
        if origin not in self._starts or destination not in self._ends:
            return []
        return self._quickest(origin, destination, alternatives)[0]

    def allows(self, way: Way) -> bool:
        """Whether a way that was found in another scheme can be run in this one."""
        start = next((s for s in self._starts.get(way.origin, ()) if way.moves[: len(s)] == s), None)
        end = next((e for e in self._ends.get(way.destination, {}).values() if way.moves[-len(e) :] == e), None)
        if start is None or end is None:
            return False
        states: set[State] = {(start[-1], ())}
        for move in way.moves[len(start) : len(way.moves) - len(end) + 1]:
            states = {following for state in states for following in self._graph[state] if following[0] == move}
        return bool(states)

    def obstacle(self, origins: list[str], destinations: list[str]) -> str:
        """What bars the shortest run over the rails from any of these ends to any of those."""
        network = self.network
        rails = nx.DiGraph(network.rails)
        firsts = {first[-1]: (origin, first) for origin in origins for first in network.entries(origin)}
        lasts = [first[-1].reverse() for end in destinations if end not in origins for first in network.entries(end)]
        if not (firsts and lasts):
            return "the diagram has no two such places"
        # Runs that keep to the direction of traffic come first.
        cost, runs = nx.multi_source_dijkstra(rails, firsts, weight=lambda _, move, __: not network.is_open(move))
        if not (reached := [last for last in lasts if last in runs]):
            return "the rails do not lead there without reversing"
        run = runs[min(reached, key=cost.__getitem__)]
        origin, first = firsts[run[0]]
        if closed := [move.link for move in (*first, *run) if not network.is_open(move)]:
            return f'link "{closed[0]}" is one-way'
        if (ahead := network.node_after(network.to_signal(run[0])[-1])).kind in JUNCTIONS:
            return f'no signal faces a train from {origin} before {ahead.kind} "{ahead.name}"'
        return "the direction of a border, or signal_routes.csv, bars the way"

    def cells(self, way: Way) -> tuple[str, ...]:
        passed = (self.network.cell_of.get(move.link) for move in way.moves)
        return tuple(cell for cell, _ in groupby(passed) if cell)

    def _find_starts_and_ends(self) -> None:
        network = self.network
        for name in network.diagram.borders:
            direction = network.diagram.node_by_name[name].direction
            for (inward,) in network.entries(name):
                if direction != "out":
                    self._add_start(name, (inward,))
                if direction != "in":
                    self._ends[name][inward.reverse()] = (inward.reverse(),)
        for track, chains in network.tracks.items():
            for chain in chains:
                if all(map(network.is_open, chain)):
                    self._add_start(track, chain)
                    self._ends[track][chain[0]] = chain

    def _add_start(self, origin: str, first: tuple[Move, ...]) -> None:
        """A route starts only where a signal faces the train before the first switch. Halts may come before it."""
        network = self.network
        ahead = network.to_signal(first[-1])
        end, has_signal = network.node_after(ahead[-1]), network.signal_after(ahead[-1])
        # From a halt, the block may also end where the line does.
        runs_out = end.kind == "buffer" or (end.kind == "border" and end.direction != "in")
        if all(map(network.is_open, ahead)) and (has_signal or (runs_out and origin in network.tracks)):
            if has_signal and not any(network.link(move).track for move in ahead[1:]):
                first += tuple(ahead[1:])
            self._starts[origin].append(first)

    def _following(self, state: State) -> Iterator[State]:
        move, prescribed = state
        signal = self.network.signal_after(move)
        for following in self.network.onward(move):
            options = [prescribed] if prescribed else self._listed.get(signal.name, []) if signal else []
            fitting = [links[1:] for links in options if links[0] == following.link]
            # A signal for both directions may have listed routes in one of them only.
            free = not prescribed and not fitting
            yield from ((following, rest) for rest in ([()] if free else fitting))

    def _state_graph(self) -> nx.DiGraph:
        graph = nx.DiGraph()
        waiting: list[State] = [(start[-1], ()) for starts in self._starts.values() for start in starts]
        graph.add_nodes_from(waiting)
        while waiting:
            state = waiting.pop()
            link = self.network.link(state[0])
            cost = 3.6 * link.length_m / link.speed_kmh
            if self.network.node_after(state[0]).kind in JUNCTIONS:
                cost += _JUNCTION_S
            if link.track:
                cost += _TRACK_S
            for following in self._following(state):
                if following not in graph:
                    waiting.append(following)
                graph.add_edge(state, following, weight=cost)
        return graph

    def _seconds_to_go(self, destination: str) -> dict[State, float]:
        goals = [state for state in self._graph if state[0] in self._ends[destination]]
        return nx.multi_source_dijkstra_path_length(self._graph.reverse(copy=False), goals) if goals else {}

    def _quickest(self, origin: str, destination: str, most: int) -> tuple[list[Way], bool]:
        ends, to_go = self._ends[destination], self._time_to(destination)
        # Of equal ways the newest goes first, so that ties are followed to their end one at a time.
        newest = count(0, -1)
        heap: list[tuple[float, int, float, State, tuple[Move, ...]]] = []
        for start in self._starts[origin]:
            if (first := (start[-1], ())) in to_go:
                heapq.heappush(heap, (round(to_go[first], 6), next(newest), 0.0, first, start))
        found: dict[tuple, Way] = {}
        for _ in range(_MOST_STEPS_AN_ALTERNATIVE * most):
            if not heap:
                return list(found.values()), False
            *_, spent, state, moves = heapq.heappop(heap)
            if state[0] in ends:
                way = Way(origin, destination, moves[:-1] + ends[state[0]])
                key = (self.cells(way), way_tags(self.network, way))
                if key not in found and len(found) == most:
                    break
                found.setdefault(key, way)
                continue
            for following, edge in self._graph[state].items():
                move = following[0]
                if following in to_go and move not in moves and move.reverse() not in moves:
                    cost = spent + edge["weight"]
                    entry = (round(cost + to_go[following], 6), next(newest), cost, following, (*moves, move))
                    heapq.heappush(heap, entry)
        return list(found.values()), True


def way_tags(network: Network, way: Way) -> tuple[str, ...]:
    links = map(network.link, way.moves)
    return tuple(dict.fromkeys(tag for link in links if not link.track for tag in link.tags))
