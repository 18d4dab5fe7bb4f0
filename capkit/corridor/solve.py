"""How the search, the retiming and the bounds of a line work together. Times are in the case's steps."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from capkit.core.budget import Budget
from capkit.corridor import model as line_model
from capkit.corridor import problem as plans
from capkit.corridor.bounds import DeviationBound, section_bound, whole_bound
from capkit.corridor.case import LineCase
from capkit.corridor.problem import Ints, LineProblem, Plan
from capkit.corridor.retiming import Retiming
from capkit.corridor.search.workers import WORKERS, Goal, Run, search

# The counted budget of a worker: steps grow with the square of the trains, up to a fixed number of cells timed.
_STEPS_A_PAIR, _LEAST_STEPS, _MOST_CELLS = 300, 4_000, 250_000_000
# Pairs of trains times sections, up to which the model has a fair chance of proving the optimum in seconds.
_SMALL = 300
# The model proves the optimum for this many trains in about a second.
_FEW = 6
# Where the bound is below this share of the best occupancy, the local trains matter too much to be left out.
_WORTH_PROVING = 0.93
_FRONT_SEARCHES, _HOLE_SEARCHES = 16, 6
# Each search of the front starts from a good timetable, and needs only this share of a full search's steps.
_FRONT_WORK = 0.15


@dataclass(frozen=True)
class Point:
    occupancy: int
    deviation: int
    overrun: int
    plan: Plan


class LineSolver:
    """Gathers timetables in `points`, and proofs for `bound`."""

    def __init__(self, case: LineCase, problem: LineProblem, tell: Callable[[float, str], None]) -> None:
        self.case, self.problem, self._tell = case, problem, tell
        self.points: list[Point] = []
        # Each is a limit on deviation, and the least occupancy within it.
        self._proofs: list[tuple[float, float]] = [(math.inf, 0)]
        self._streams = 0
        trains = len(case.trains)
        self._steps = max(_LEAST_STEPS, min(_STEPS_A_PAIR * trains**2, _MOST_CELLS // problem.slack.size))
        self.small = _is_small(case)

    def best(self, limit: int | None) -> Point | None:
        """Least occupancy within the window and the limit."""
        return next((point for point in self.front() if limit is None or point.deviation <= limit), None)

    def front(self) -> list[Point]:
        """The timetables within the window that no other beats in both measures, by rising occupancy."""
        front: list[Point] = []
        for point in sorted(self.points, key=lambda point: (point.occupancy, point.deviation)):
            if not point.overrun and (not front or point.deviation < front[-1].deviation):
                front.append(point)
        return front

    def bound(self, limit: int | None) -> float:
        """No timetable within the limit has less occupancy. Infinite where it is proven that there is none."""
        asked = math.inf if limit is None else limit
        return max(least for within, least in self._proofs if within >= asked)

    def settled(self, limit: int | None) -> bool:
        best = self.best(limit)
        return self.bound(limit) >= (best.occupancy if best else math.inf)

    def add(self, plan: Plan) -> Point:
        problem = self.problem
        point = Point(
            plans.occupancy(problem, plan), plans.deviation(problem, plan), plans.overrun(problem, plan), plan
        )
        self.points.append(point)
        return point

    def bound_by_sections(self, budget: Budget) -> None:
        self._tell(0, "bounding")
        self._proofs.append((math.inf, section_bound(self.problem, budget)))

    def bound_by_deviation(self, limit: int, budget: Budget) -> None:
        if len(self.problem.cross) and not budget.expired():
            least = self._deviation_bound.least_occupancy(limit, budget)
            self._proofs.append((limit, math.inf if least is None else least))

    def bound_front(self, budget: Budget) -> None:
        """Every eighth point first, and so on, so that a short time is spread over the whole front."""
        front, useless = self.front()[::-1], math.inf
        for index in sorted(range(len(front)), key=lambda index: -math.gcd(index, 8)):
            limit = front[index].deviation
            if limit < useless and not self.settled(limit):
                self.bound_by_deviation(limit, budget)
                if self.bound(limit) == self.bound(None):
                    useless = limit

    def bound_by_unlike_trains(self, limit: int | None, budget: Budget) -> None:
        """Solve the model for the fastest and slowest trains alone. In light traffic they decide the occupancy."""
        by_speed = [self.case.trains[train] for train in np.argsort(self.problem.reach[:, -1], kind="stable")]
        few = replace(self.case, trains=(*by_speed[: _FEW // 2], *by_speed[-_FEW // 2 :]))
        light = _FEW < len(by_speed) <= 3 * _FEW and _is_small(few) and few.step_min == self.case.step_min
        if light and not self.settled(limit) and not budget.expired():
            self._prove(few, None, budget, None)

    def bound_by_cross_line_trains(self, limit: int, budget: Budget) -> None:
        """Solve the model without the other trains, which can only make it easier."""
        alone = replace(self.case, trains=self.case.cross_line_trains)  # The step depends on no other train.
        best, cross = self.best(limit), self.problem.cross
        if len(cross) < 2 or not _is_small(alone, times=4) or self.settled(limit) or budget.expired():
            return
        if best is None:
            self._prove(alone, limit, budget, None)
        elif self.bound(limit) >= _WORTH_PROVING * best.occupancy:
            self._prove(alone, limit, budget, np.argsort(best.plan.shift[cross] + self.problem.leave[cross], axis=0))

    def solve_model(self, limit: int | None, budget: Budget) -> None:
        if not self.settled(limit) and not budget.expired():
            best = self.best(limit)
            order = self._prove(self.case, limit, budget, best.plan.order if best else None)
            if order is not None:
                # Even with no time left, or the order would be lost.
                self._retime(order, Goal(limit=limit), Budget())

    def least_occupancy(self, limit: int | None, budget: Budget) -> None:
        """One worker starts afresh, and one from the nearest timetable so far."""
        if self.settled(limit):
            return
        nearest = self.best(limit) or min(self.points, key=lambda point: (point.overrun, point.deviation), default=None)
        self._search(Goal(limit=limit), [nearest, None], budget, "least occupancy")

    def fill_front(self, budget: Budget) -> None:
        """Find the end of least deviation, tighten step by step from there, then work on the widest holes."""
        self._search(Goal(limit=0), [None] * WORKERS, budget.share(0.05, _FRONT_WORK), "least deviation")
        if not self.front():
            return
        self.least_occupancy(self.front()[-1].deviation, budget.share(0.05, _FRONT_WORK))
        front = self.front()
        spans = np.linspace(front[-1].occupancy, front[0].occupancy, _FRONT_SEARCHES + 1)[1:]
        targets = list(dict.fromkeys(round(span) for span in spans))
        for index, span in enumerate(targets):
            self._search_between(span, budget.share(1 / (len(targets) + _HOLE_SEARCHES + 1 - index)))
        for index in range(_HOLE_SEARCHES):
            if holes := [span for span in self._holes() if span not in targets]:
                targets.append(holes[0])
                self._search_between(holes[0], budget.share(1 / (_HOLE_SEARCHES + 1 - index)))
        for span in self._holes()[:_FRONT_SEARCHES]:
            for point in self._neighbours(span):
                self._retime(point.plan.order, Goal(span=span), budget)

    def _holes(self) -> list[int]:
        """The occupancies half way between neighbours on the front, those with the most area between them first."""
        areas = {
            (a.occupancy + b.occupancy) // 2: (b.occupancy - a.occupancy - 1) * (a.deviation - b.deviation)
            for a, b in pairwise(self.front())
        }
        return sorted(filter(areas.get, areas), key=areas.__getitem__, reverse=True)

    def _neighbours(self, span: int) -> list[Point]:
        front = self.front()
        tighter = next((point for point in reversed(front) if point.occupancy <= span), front[0])
        return [next((point for point in front if point.occupancy > span), front[-1]), tighter]

    def _search_between(self, span: int, budget: Budget) -> None:
        text = f"front, at {span * self.case.step_min:.0f} min"
        self._search(Goal(span=span), self._neighbours(span), budget.share(1, _FRONT_WORK), text)

    def _search(self, goal: Goal, starts: Sequence[Point | None], budget: Budget, text: str) -> None:
        if budget.expired() and self.points:
            return
        steps = max(_LEAST_STEPS, round(budget.effort * self._steps))
        runs = [Run(goal, steps, start.plan if start else None, self.small) for start in starts]
        self._streams += 1
        found = search(self.problem, runs, budget.share(0.93), self._streams, lambda share: self._tell(share, text))
        for point in sorted(map(self.add, found), key=lambda point: point.occupancy):
            self._retime(point.plan.order, goal, budget)

    def _retime(self, order: Ints, goal: Goal, budget: Budget) -> None:
        if budget.expired():
            return
        retiming = Retiming(self.problem, order)
        plan = None if goal.span is None else retiming.least_deviation(goal.span, budget)
        if plan is None:
            span = retiming.least_occupancy(goal.limit, budget)
            plan = retiming.least_deviation(self.problem.closes if span is None else span, budget)
        if plan is not None:
            # First, so that it wins a tie: its dwells are the shortest.
            self.add(plan)
            self.points.insert(0, self.points.pop())

    def _prove(self, case: LineCase, limit: int | None, budget: Budget, start: ArrayLike | None) -> Ints | None:
        self._tell(0, "proving")
        best = self.best(limit)
        model = line_model.build(case, limit, int(self.bound(limit)), best.occupancy if best else None)
        outcome, order = line_model.solve(model, budget, start)
        within = math.inf if limit is None else limit
        if outcome.status == "infeasible" and best is None:
            self._proofs.append((within, math.inf))
        elif outcome.bound is not None:
            self._proofs.append((within, whole_bound(outcome.bound)))
        return order

    @cached_property
    def _deviation_bound(self) -> DeviationBound:
        return DeviationBound(self.problem)


def _is_small(case: LineCase, times: int = 1) -> bool:
    return math.comb(len(case.trains), 2) * len(case.sections) <= times * _SMALL
