"""From hundreds of changes to the few best: screen them, search the hopeful in ever longer rounds, then try pairs.

Every search starts from a timetable of the station as drawn, or from its own descendant of one. That station gets as
much work in each round as any change does, so a change that gains nothing finds little.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

from capkit.core.budget import Budget, Progress
from capkit.core.errors import RejectedTimetable
from capkit.decisions.side_by_side import reseeded, spread
from capkit.decisions.upgrade.candidates.ground import Ground
from capkit.decisions.upgrade.candidates.works import Change
from capkit.decisions.upgrade.entries import Entry, Workshop, offer
from capkit.decisions.upgrade.measures import Found, Measure, Screen
from capkit.decisions.upgrade.prices import by_price
from capkit.decisions.upgrade.schemes import carried
from capkit.layout.editing.geometry import meetings
from capkit.layout.editing.schemes import AS_DRAWN
from capkit.station.case import Case
from capkit.station.rules.margins import margins_of

# By stage: its share of the time, and the work of each of its searches, where one `compress` or `plan` is 1.
_STAGES = {
    "listing changes": (0.15, 0.0),
    "as drawn": (0.08, 0.7),
    "screening": (0.22, 0.0),
    "short searches": (0.19, 0.1),
    "longer searches": (0.12, 0.24),
    "screening pairs": (0.05, 0.0),
    "pairs": (0.05, 0.24),
    "as drawn again": (0.04, 0.7),
    "final searches": (0.10, 0.7),
}
_OPENINGS = 3
_SHORT, _LONGER, _LEADERS, _PAIRS = 24, 8, 3, 5  # how many take part
_LOCKS_SCREENED, _FEWEST_SCREENED, _MOST_SCREENED = 180_000, 12, 500  # the unit of that work is a lock, or a conflict
_PAIRS_A_SINGLE = 0.2
_MOST_TRAINS_AT_FULL_WORK = 45
_LEAST_LEAD = {"capacity": 0.005, "buffer": 1}  # of a pair over its better half
_LEAST_NOISE = {"capacity": 0.02, "buffer": 3}
_GLANCE = 0.01  # of a search, where it only has to carry a timetable over
_TRYING_ANOTHERS = 0.15  # of a search, where the station as drawn tries a winner's timetable
# In times that it takes to screen one change: the least that a search needs, and what a finalist's routes take.
_SET_UPS_A_SEARCH, _SET_UPS_A_FINALIST = 1.5, 2
_SET_UPS_A_SEARCH_BY_RULES = 0.7  # Screening has spelt out the margins already.
_STEPS_TO_TRY_A_CHANGE = 1.6  # in times that the slowest screening took: its own, and the least for a search
_MOST_TAKEN = 0.7  # of the time that is left, by a stage whose own share is too short for its searches


class _Search(NamedTuple):
    """Of the entry's station, from the timetable of `start`, with this share of the stage's usual work."""

    entry: Entry
    start: Entry
    work: float = 1.0
    seed: int = 0  # beyond the budget's


class Race:
    """`entries` are the changes that were screened. `unscreened` counts those that there was no work or time for."""

    def __init__(
        self,
        station: Case,
        measure: Measure,
        costs: Mapping[str, float],
        for_cost: bool,
        top: int,
        budget: Budget,
        bar: Progress,
    ) -> None:
        self._measure, self._for_cost, self._top, self._budget, self._bar = measure, for_cost, top, budget, bar
        self._workshop = Workshop(station, costs)
        self._scale = min(1.0, _MOST_TRAINS_AT_FULL_WORK / station.trains)
        conflicts = int(margins_of(station).conflict.sum()) // 2 if station.margins else 0
        size = max(1, conflicts + sum(len(route.locks) for route in station.routes))
        screened = budget.effort * _LOCKS_SCREENED / size
        self._most_screened = int(min(max(screened, _FEWEST_SCREENED), _MOST_SCREENED * max(1, budget.effort)))
        self.base = Entry(Change(AS_DRAWN, AS_DRAWN, "The station as drawn."), station)
        self.entries: list[Entry] = []
        self.pairs: list[Entry] = []
        self._is_unfair = False
        self._openings: list[float] = []
        # How long it takes to screen one change. Until that is measured, as long as the station as drawn has taken.
        self._set_up_s = budget.elapsed_s()
        self.unscreened, self.listed_all = 0, True

    def listed(self, changes: Iterable[Change]) -> list[Change]:
        """As many as there is time for, and all the planner's own."""
        stage, found = self._stage("listing changes"), []
        for change in changes:
            if stage.expired() and change.kind != "own":
                self.listed_all = False
                break
            found.append(change)
        self.unscreened = len(found)
        return found

    def open(self) -> None:
        """Search the station as drawn several times over, and keep the best."""
        if self._budget.timed and self._has_time_for(self._set_up_s):
            began_s = self._budget.elapsed_s()
            self._measure.screen(self.base.station, None)  # Its time tells how many searches there is room for.
            self._set_up_s = self._budget.elapsed_s() - began_s
        searches = [_Search(self.base, self.base, seed=number) for number in range(_OPENINGS)]
        for _, found in self._searched("as drawn", searches, at_least=1):
            self._keep(self.base, found)
            if found.value is not None:
                self._openings.append(found.value)

    @property
    def noise(self) -> float:
        """How far independent searches of the station as drawn fell short of its best. A few may agree by chance.

        Where the clock left it fewer searches than a change had, any gain short of a proven one may be noise.
        """
        lead, base = self._measure.lead, self.base
        shortfall = max([_LEAST_NOISE[self._measure.name], *(lead(value, base.value) for value in self._openings)])
        if self._is_unfair or len(self._openings) < 2:
            shortfall = math.inf
        return min(shortfall, lead(base.value, base.found.bound)) if base.found and base.value is not None else 0.0

    def run(self, changes: Sequence[Change], ground: Ground | None, pairs: bool) -> None:
        """Screen the changes in the order of their prices, and search the hopeful."""
        assert self.base.found
        if not self._has_time_for(_STEPS_TO_TRY_A_CHANGE * self._set_up_s):
            return
        changes = by_price(ground, self.base.found, changes)
        if not self._budget.timed:
            changes = changes[: self._most_screened + sum(change.kind == "own" for change in changes)]
        stage, step_s = self._stage("screening"), self._set_up_s
        for number, change in enumerate(changes):
            self._show("screening", number, len(changes))
            # Later stages have nothing to do until there is a change that could gain.
            if stage.expired() and any(map(self._could_gain, self.entries)):
                break
            if not self._has_time_for(_STEPS_TO_TRY_A_CHANGE * step_s):
                break
            began_s = stage.elapsed_s()
            self.entries += filter(None, [self._screened(change)])
            step_s = max(step_s, stage.elapsed_s() - began_s)
            self.unscreened -= 1
            self._set_up_s = max(step_s / 2, stage.elapsed_s() / (len(self.entries) + 1))  # with the station as drawn
        most = max(min(_SHORT, self._most_screened // 4), _LONGER, 2 * self._top)
        self._round("short searches", self._shortlist(most), at_least=1 if self._has_time_for(step_s / 2) else 0)
        self._round("longer searches", self.ranked(self.entries)[: max(_LONGER, self._top)])
        if pairs:
            self._try_pairs()

    def finish(self) -> tuple[Case, list[Entry]]:
        """The best as schemes of one case. That may give each further routes, so all are searched once more there."""
        best = self._finalists()
        whole = self._search_as_schemes(best, thorough=True)
        for _ in range(self._top):
            if (kept := self._gaining(best)) == best:
                break
            whole = self._search_as_schemes(best := kept, thorough=False)
        return whole, best

    def _gaining(self, entries: Sequence[Entry]) -> list[Entry]:
        return [entry for entry in self.ranked(entries) if self.lead(entry) > 0]

    def _finalists(self) -> list[Entry]:
        pairs = [pair for pair in self.ranked(self.pairs) if self._adds_to_its_halves(pair)][: (self._top + 1) // 3]
        return self._gaining([*self.entries, *pairs])[: self._top]

    def _search_as_schemes(self, best: list[Entry], thorough: bool) -> Case:
        base, finalists, work = self.base, [self.base, *best], 1 if thorough else _GLANCE
        whole = self._workshop.as_schemes(finalists)
        stations = {entry: whole.with_scheme(entry.change.name) for entry in finalists}

        def search_in_the_whole(stage: str, searches: list[_Search], entries: list[Entry]) -> None:
            """One whose routes have changed there must be searched again. For the others, it depends on the time."""
            movers = []
            for entry in entries:
                offers_the_same = offer(stations[entry]) == offer(entry.station)
                if not offers_the_same or set(stations[entry].routes) != set(entry.station.routes):
                    entry.bound, entry.station = entry.bound if offers_the_same else None, stations[entry]
                    movers.append(entry)
            searches.sort(key=lambda search: search.entry not in movers)
            results = self._searched(stage, searches if thorough else searches[: len(movers)], at_least=len(movers))
            for entry in movers:
                entry.found = None  # its routes had other names
            for entry, found in results:
                self._keep(entry, found)

        # The station as drawn tries each winner's timetable too, in case that was found by luck.
        tries = [_Search(base, entry, _TRYING_ANOTHERS) for entry in best if thorough]
        search_in_the_whole("as drawn again", [_Search(base, base, work), *tries], [base])
        search_in_the_whole("final searches", [_Search(entry, self._best_start(entry), work) for entry in best], best)
        found = [replace(entry.found, case=stations[entry]) for entry in finalists if entry.found]
        for entry, settled in zip(finalists, self._measure.settled(found), strict=True):
            entry.found, entry.bound = settled, settled.any_periods_bound
        return whole

    def lead(self, entry: Entry) -> float:
        return self._measure.lead(self.base.value, entry.value) if entry.found else 0.0

    def most_lead(self, entry: Entry) -> float:
        """The most that the entry's bound allows it to gain."""
        return self._measure.lead(self.base.value, entry.bound)

    def ranked(self, entries: Sequence[Entry]) -> list[Entry]:
        """Those that were searched, the best first. For the cost, only the gain beyond the noise counts at first."""

        def key(entry: Entry) -> tuple[float, ...]:
            merit = self._measure.merit(entry.value)
            if not self._for_cost or self.base.value is None:
                return merit, -entry.cost
            lead, cost = self.lead(entry), max(entry.cost, 1e-9)
            return max(lead - self.noise, 0) / cost, lead / cost, -entry.cost

        return sorted((entry for entry in entries if entry.found), key=key, reverse=True)

    def _adds_to_its_halves(self, pair: Entry) -> bool:
        least = max(self.noise, _LEAST_LEAD[self._measure.name])
        return all(self._measure.lead(half.value, pair.value) >= least for half in pair.members if half.found)

    def _has_time_for(self, seconds: float) -> bool:
        return not self._budget.expired() and self._budget.remaining_s() >= seconds

    def _stage(self, name: str, wanted_s: float = 0) -> Budget:
        """Its share of the time that the finalists' routes will leave. It takes `wanted_s` from later stages too."""
        names, left_s = list(_STAGES), max(self._budget.remaining_s(), 1e-9)
        share = _STAGES[name][0] / sum(_STAGES[later][0] for later in names[names.index(name) :])
        if name in names[-2:]:
            return self._budget.share(share)
        finalists = 1 + len(self._finalists()) if self.base.station.diagram else 0
        free = max(0.0, 1 - _SET_UPS_A_FINALIST * self._set_up_s * finalists / left_s)
        return self._budget.share(max(share * free, min(wanted_s / left_s, _MOST_TAKEN * free)))

    def _show(self, name: str, number: int, count: int) -> None:
        done = sum(share for share, _ in list(_STAGES.values())[: list(_STAGES).index(name)])
        self._bar.update(done + _STAGES[name][0] * number / count, f"{name}, {number + 1} of {count}")

    def _searched(self, name: str, searches: Sequence[_Search], at_least: int = 0) -> list[tuple[Entry, Found]]:
        """A stage's searches, side by side. They change nothing, so it does not matter which of them ends first.

        Beyond the first few, those are left out that the stage has no time for.
        """
        set_ups = _SET_UPS_A_SEARCH if self.base.station.diagram else _SET_UPS_A_SEARCH_BY_RULES
        least_s = set_ups * self._set_up_s
        stage = self._stage(name, least_s * (len(searches) if self.base.found else 1))
        if stage.timed and least_s:
            searches = searches[: max(at_least, round(stage.remaining_s() / least_s))]
        if not searches:
            return []

        def solve(place: int, part: Budget) -> tuple[Entry, Found] | None:
            if place >= at_least and stage.expired():
                return None
            entry, start, work, seed = searches[place]
            return entry, self._solve(entry, reseeded(part.share(min(1, 2 * work), work), seed), start)

        def show(done: int) -> None:
            self._show(name, min(done, len(searches) - 1), len(searches))

        show(0)
        return list(filter(None, spread(solve, range(len(searches)), stage, _STAGES[name][1] * self._scale, show)))

    @cached_property
    def _screen_as_drawn(self) -> Screen:
        return self._measure.screen(self.base.station, self.base.value)

    def _screened(self, change: Change) -> Entry | None:
        before = self._screen_as_drawn
        if entry := self._workshop.entry(change):
            after = self._measure.screen(entry.station, self.base.value)
            entry.bound = after.bound
            entry.promise = before.load_s / max(after.load_s, 1) - 1
        return entry

    def _could_gain(self, entry: Entry) -> bool:
        return self.most_lead(entry) > 0

    def _by_promise(self, entries: Iterable[Entry]) -> list[Entry]:
        def key(entry: Entry) -> tuple[float, float]:
            return -entry.promise / (max(entry.cost, 1e-9) if self._for_cost else 1), entry.cost

        return sorted(entries, key=key)

    def _shortlist(self, most: int) -> list[Entry]:
        """The planner's own, the most promising, and the best of each kind, since the screening misjudges some."""
        ordered = self._by_promise(filter(self._could_gain, self.entries))
        own = [entry for entry in self.entries if entry.change.kind == "own"]
        of_each_kind = {entry.change.kind: entry for entry in reversed(ordered)}.values()
        chosen = dict.fromkeys([*own, *ordered[: most // 3], *of_each_kind, *ordered])
        return list(chosen)[: most + len(own)]

    def _round(self, name: str, entries: Sequence[Entry], at_least: int = 0) -> None:
        """The station as drawn comes second, so that a stage with time for one search tries a change."""
        everyone = [entries[0], self.base, *entries[1:]] if entries else []
        open_ = [own for own in everyone if own.found is None or own.found.status not in ("optimal", "infeasible")]
        results = self._searched(name, [_Search(own, self._best_start(own)) for own in open_], at_least)
        for entry, found in results:
            self._keep(entry, found)
        if results and self.base in open_ and all(entry is not self.base for entry, _ in results):
            self._is_unfair = True

    def _best_start(self, entry: Entry) -> Entry:
        starts = [own for own in (entry, *entry.members, self.base) if own.found]
        return max(starts, key=lambda own: self._measure.merit(own.value))

    def _solve(self, entry: Entry, budget: Budget, start: Entry) -> Found:
        station, earlier = entry.station, start.found
        if earlier is None or earlier.timetable is None:
            return self._measure.solve(station, budget, None)
        tracks = {
            start.tracks.get(name, name): entry.tracks.get(name, name) for name in {**start.tracks, **entry.tracks}
        }
        timetable = carried(earlier.timetable, earlier.case, station, tracks)
        return self._measure.solve(station, budget, replace(earlier, timetable=timetable))

    def _keep(self, entry: Entry, found: Found) -> None:
        """The better timetable and the stronger bound, of two answers for the same routes."""
        merit, old = self._measure.merit, entry.found
        bounds = [bound for bound in (entry.bound, found.any_periods_bound) if bound is not None]
        entry.bound = None if found.any_periods_bound is None else min(bounds, key=merit)
        best = old if old and merit(old.value) > merit(found.value) else found
        if best.value is not None and merit(best.value) > merit(entry.bound):
            raise RejectedTimetable(f"A checked timetable of {best.value} contradicts the bound, {entry.bound}.")
        if merit(entry.bound) == merit(None):
            entry.found = replace(best, bound=None, any_periods_bound=None, infeasible=True)
        else:
            alike = (own.bound for own in (old, found) if own and own.periods == best.periods)
            bound = min(entry.bound, *alike, key=merit)
            entry.found = replace(best, bound=bound, any_periods_bound=int(entry.bound or 0), infeasible=False)

    def _try_pairs(self) -> None:
        """One change often just moves the bottleneck, so a leader's partner need not gain anything alone."""
        leaders = self.ranked(self.entries)[:_LEADERS]
        promising = self._by_promise(self.entries)
        of_each_kind = {entry.change.kind: entry for entry in reversed(promising) if entry.promise > 0}.values()
        partners = dict.fromkeys([*self.ranked(self.entries)[:_LONGER], *of_each_kind, *promising])
        couples = {frozenset(both): both[::-1] for both in product(partners, leaders) if _fit_together(*both)}
        most = max(_PAIRS, int(_PAIRS_A_SINGLE * self._most_screened))
        stage, chosen = self._stage("screening pairs"), list(couples.values())[:most]
        for number, (leader, partner) in enumerate(chosen):
            self._show("screening pairs", number, len(chosen))
            if stage.expired() or stage.remaining_s() < self._set_up_s:
                break
            if pair := self._screened(leader.change.together_with(partner.change)):
                pair.members = leader, partner
                self.pairs.append(pair)
        self._round("pairs", self._by_promise(filter(self._could_gain, self.pairs))[:_PAIRS])


def _fit_together(one: Entry, other: Entry) -> bool:
    first, second = one.change, other.change
    if one is other or (first.diagram and second.diagram):
        return False
    if first.rules:
        return "own" not in (first.kind, second.kind) and first.pairs.isdisjoint(second.pairs)
    new = all(change.joins or change.kind == "platform" for change in (first, second))
    return not (new and any(True for _ in meetings(first.line, second.line)))
