"""A change made into a station of its own, with what is known of it so far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from capkit.core.errors import InputError
from capkit.decisions.upgrade.candidates.ground import routes_in_use
from capkit.decisions.upgrade.candidates.rules import as_rule_schemes
from capkit.decisions.upgrade.candidates.works import Change
from capkit.decisions.upgrade.costs import quantities
from capkit.decisions.upgrade.measures import Found
from capkit.decisions.upgrade.schemes import as_schemes
from capkit.layout.editing.crossings import bridges
from capkit.layout.editing.draft import Draft
from capkit.layout.editing.schemes import AS_DRAWN
from capkit.layout.routing.interlocking import derive, require_diagram
from capkit.station.case import Case
from capkit.station.rules.margins import margins_of
from capkit.station.validation import validate_for_solving


@dataclass(eq=False)
class Entry:
    """No timetable of the `station` is better than `bound`, however many periods its tracks take to come round.

    `promise` is the screening's guess at its gain.
    """

    change: Change
    station: Case
    tracks: Mapping[str, str] = field(default_factory=dict)  # the new names of altered tracks
    quantities: Mapping[str, float] = field(default_factory=dict)
    cost: float = 0.0
    bound: float | None = None
    promise: float = 0.0
    found: Found | None = None
    members: tuple[Entry, ...] = ()  # of a pair

    @property
    def value(self) -> float | None:
        return self.found.value if self.found else None


class Workshop:
    """Builds changes on the station as drawn."""

    def __init__(self, station: Case, costs: Mapping[str, float]) -> None:
        self._station, self._costs = station, costs
        self._ends = {(route.origin, route.destination) for route in routes_in_use(station)}
        self._seen = {offer(station)}

    def entry(self, change: Change) -> Entry | None:
        """None if the change cannot be built, takes a movement from the traffic, or offers it nothing new."""
        return self._by_rules(change) if change.rules else self._on_the_diagram(change)

    def as_schemes(self, entries: Sequence[Entry]) -> Case:
        """One case with a scheme for each. On a diagram, that may give each further routes."""
        if self._station.diagram is None:
            return as_rule_schemes({entry.change.name: entry.station for entry in entries})
        if len(entries) == 1:  # The station as drawn has its routes already.
            return replace(self._station, schemes=(AS_DRAWN,))
        diagrams = {entry.change.name: require_diagram(entry.station) for entry in entries}
        return derive(replace(self._station, diagram=as_schemes(diagrams), schemes=tuple(diagrams)), True).case

    def _by_rules(self, change: Change) -> Entry | None:
        station = self._station
        for step in change.rules:
            station = step(station)
        if change.kind == "own":
            validate_for_solving(station)
        elif (new := offer(station)) in self._seen:
            return None
        else:
            self._seen.add(new)
        return self._costed(change, station, {}, {item: round(amount) for item, amount in change.work.items()})

    def _costed(self, change: Change, station: Case, tracks: Mapping[str, str], counts: Mapping[str, float]) -> Entry:
        return Entry(change, station, tracks, counts, sum(self._costs[item] * n for item, n in counts.items()))

    def _on_the_diagram(self, change: Change) -> Entry | None:
        before = require_diagram(self._station)
        try:
            works = change.built(before)
            derived = derive(replace(self._station, diagram=(after := works.draft.diagram()), derivation=None), True)
            validate_for_solving(station := derived.case)
        except InputError as error:
            if change.kind == "own":
                raise InputError(f'Candidate "{change.name}": {problem}' for problem in error.problems) from error
            return None
        work, routes = dict(change.work), routes_in_use(station)
        if change.diagram:
            more = len(list(bridges(Draft(change.diagram)))) - len(list(bridges(Draft(before))))
            work["flyover"] = work.get("flyover", 0) + max(0, more)
        else:
            old = {new: name for name, new in works.tracks.items()}
            ends = {(old.get(r.origin, r.origin), old.get(r.destination, r.destination)) for r in routes}
            links = {move.link for route in routes for move in derived.movements[route.name].way.moves}
            if (
                (new := offer(station)) in self._seen
                or not self._ends <= ends
                or (works.laid and not works.laid & links)
            ):
                return None
            self._seen.add(new)
        return self._costed(change, station, works.tracks, quantities(before, after, work))


def offer(station: Case) -> frozenset[object]:
    """All that a station gives to its traffic, whatever its routes are called."""
    routes = routes_in_use(station)
    ends = {end for route in routes for end in (route.origin, route.destination) if end in station.tracks}
    offered: list[object] = [replace(route, name="", schemes=()) for route in routes]
    offered += [station.cell_by_name[end] for end in ends]
    if station.margins:
        margins, names = margins_of(station), {route.name for route in routes}
        moves = sorted((move, place) for place, move in enumerate(margins.movements) if move.route in names)
        pairs = np.ix_(*[[place for _, place in moves]] * 2)
        offered.append((*(move for move, _ in moves), (margins.seconds * margins.conflict)[pairs].tobytes()))
    return frozenset(offered)
