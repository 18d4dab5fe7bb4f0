"""Clock minutes, relations and portions' intervals as constraints: exactly, whatever the order of the trains."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from capkit.scheduling.builder import rows_of
from capkit.scheduling.service_rules import in_force, running, timed_event
from capkit.scheduling.station_problem import StationProblem, loose_services
from capkit.station.case import EVENTS, HOUR_S, Case, Traffic

Way = list[Any]  # one way to keep a rule: expressions, none of which may be negative


class Services:
    """Adds the constraints `services` to a model of `mapped`."""

    def __init__(self, model: pyo.ConcreteModel, case: Case, mapped: StationProblem) -> None:
        self._model, self._cyclic = model, mapped.problem.cyclic
        model.services, model.keeps, model.moment = pyo.ConstraintList(), pyo.VarList(domain=pyo.Binary), pyo.VarList()
        self._mapped, self._latest = mapped, max(time.ub for time in model.time.values())
        self._known: dict[tuple[str, str], list[Any]] = {}
        for traffic in running(case):
            event = timed_event(case, traffic.type)
            if event and traffic.at_s is not None:
                self._minute(traffic, self._times(traffic.type, event))
            if event and traffic.type in loose_services(case):
                self._interval(traffic, self._times(traffic.type, event))
        for relation in in_force(case):
            own = self._times(relation.type, relation.event)
            others = self._times(relation.other_type, relation.other_event)
            self._followed(own, others, relation.least_s, relation.most_s, case.is_on_ring(relation))

    def _times(self, name: str, event: str) -> list[Any]:
        """The first arrival, or the last departure, of each train of a type."""
        if (name, event) not in self._known:
            self._known[name, event] = [
                self._time(train, portion, EVENTS.index(event))
                for train, own in enumerate(self._mapped.problem.trains)
                for portion, kind in enumerate(self._mapped.portion_types(own.kind))
                if kind == name
            ]
        return self._known[name, event]

    def _time(self, train: int, portion: int, side: int) -> Any:
        model, problem = self._model, self._mapped.problem
        takers = defaultdict(list)
        for choice, alternative in enumerate(problem.kinds[problem.trains[train].kind]):
            rows = [row for row in rows_of(alternative.label) if row.portion == portion]
            takers[(rows[-1].goes, 0) if side else (rows[0].came, rows[0].lag)].append(model.takes[train, choice])
        moments = [model.time[train, event] + offset for event, offset in takers]
        moment, widest = model.moment.add(), self._latest + max(abs(offset) for _, offset in takers)
        moment.bounds = -widest, widest
        for at, takes in zip(moments, takers.values(), strict=True):
            self._where(sum(takes), [moment - at, at - moment])
        return moment

    def _where(self, taken: Any, way: Way) -> None:
        for room in way:
            self._model.services.add(room >= min(0, compute_bounds_on_expr(room)[0]) * (1 - taken))

    def _any(self, ways: Iterable[Way], excused: Any = 0) -> None:
        # The first is never taken. It stands in where a rule has no way to be kept.
        picks = [self._model.keeps.add()]
        picks[0].setub(0)
        for way in ways:
            picks.append(self._model.keeps.add())
            self._where(picks[-1], way)
        self._model.services.add(sum(picks) + excused >= 1)

    def _laps(self, furthest_s: int) -> range:
        laps = (self._latest + self._mapped.problem.reach + furthest_s) // self._model.span.lb + 1
        return range(-laps, laps + 1) if self._cyclic else range(1)

    def _within(self, gap: Any, lap: int, least_s: Any, most_s: Any) -> Way:
        gap = gap + lap * self._model.span
        return [gap - least_s, most_s - gap]

    def _minute(self, traffic: Traffic, times: list[Any]) -> None:
        at_s, give_s = traffic.at_s or 0, traffic.tolerance_s
        dues = [at_s] if self._cyclic else range(at_s, self._latest + give_s + 1, HOUR_S)
        laps = self._laps(at_s + give_s)
        self._any(self._within(time - due, lap, -give_s, give_s) for time in times for due in dues for lap in laps)

    def _followed(
        self, own: list[Any], others: list[Any], least_s: int, most_s: int, on_ring: bool, in_turn: bool = False
    ) -> None:
        """On a ring that does not repeat, the last is excused. `in_turn`, two at once do not follow each other."""
        lasts = [self._model.keeps.add() if on_ring and not self._cyclic else 0 for _ in own]
        if on_ring and not self._cyclic:
            self._model.services.add(sum(lasts) <= 1)
            for time, last in zip(own, lasts, strict=True):
                self._where(last, [time - other for other in own if other is not time])
        for number, (time, last) in enumerate(zip(own, lasts, strict=True)):
            ways = (
                self._within(other - time, lap, max(least_s, int(place < number)) if in_turn else least_s, most_s)
                for place, other in enumerate(others)
                for lap in self._laps(max(abs(least_s), abs(most_s)))
                if lap or other is not time
            )
            self._any(ways, last)

    def _interval(self, traffic: Traffic, times: list[Any]) -> None:
        """No two are too close, and each has another soon enough after it."""
        every_s, span = traffic.every_s or 0, self._model.span
        least_s = max(0, every_s - traffic.tolerance_s)
        self._followed(times, times, least_s, every_s + traffic.tolerance_s, on_ring=True, in_turn=True)
        for one, other in combinations(times, 2):
            if self._cyclic:
                self._any(self._within(other - one, lap, least_s, span - least_s) for lap in self._laps(least_s))
            else:
                self._any([[other - one - least_s], [one - other - least_s]])
