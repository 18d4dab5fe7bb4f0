"""How many trains of a mix fit into a given time: a checked timetable from below, and a proof from above.

A larger number of trains has all the trains of a smaller one. So what fits stays fitting with fewer trains, and what
is proven not to fit cannot with more. Nothing is scaled from one number of trains to another.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from capkit.capacity.compress import findings
from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.study import compress_within, question_of
from capkit.capacity.plan.answer import Plan
from capkit.core.budget import Budget
from capkit.core.limits import MOST_TRAINS
from capkit.decisions.planning import fitted
from capkit.decisions.side_by_side import answered, larger_than, smallest_first
from capkit.scheduling.bounds.load import LoadBound
from capkit.scheduling.bounds.reoccupation import with_reoccupation
from capkit.scheduling.problem import NEVER
from capkit.scheduling.station_problem import station_problem
from capkit.station.case import Case
from capkit.station.variations import with_trains

ENOUGH, NOT_ENOUGH, UNDECIDED = "enough", "not enough", "undecided"
_ROUNDS = (0.1, 0.4, 0.3, 0.2)  # shares of the work: a short search finds how many trains the long ones should try
_LAST_RESORT = 0.02  # the work of each further round, until one fits
_BACK_OFF = 0.003  # of the trains, for each round in a row that failed: a few trains fewer seldom free their full time
_DAY_PROOF_WORK, _PERIOD_PROOF_WORK = 3e8, 1e9  # about as many nanoseconds
_GUESSES = 8  # in proportion; after these, by halving


@dataclass(frozen=True)
class Headroom:
    """`fits` trains run in time, as `result` shows. More than `at_most` cannot; it is None beyond the stated limit."""

    fits: int
    at_most: int | None
    result: Compression | Plan | None

    @property
    def limit(self) -> float:
        return math.inf if self.at_most is None else self.at_most

    def rules_out(self, trains: int) -> bool:
        return trains > self.limit

    def with_timetable(self, result: Compression | Plan | None) -> Headroom:
        """Any timetable of the result keeps the rules. It counts if it has more trains."""
        if result is None or result.value is None or result.case.trains <= self.fits:
            return self
        return replace(self, fits=result.case.trains, result=result)

    def state(self, trains: int) -> str:
        return ENOUGH if self.fits >= trains else NOT_ENOUGH if self.rules_out(trains) else UNDECIDED


def worst(states: Iterable[str]) -> str:
    return min(states, key=(NOT_ENOUGH, UNDECIDED, ENOUGH).index)


def judge(states: Mapping[str, str]) -> tuple[str, str | None]:
    """The verdict, and the scheme to build, from the schemes' states, the cheapest first."""
    candidate = next((name for name, state in states.items() if state != NOT_ENOUGH), None)
    choice = candidate if candidate is not None and states[candidate] == ENOUGH else None
    if len(states) == 1:
        return next(iter(states.values())), choice
    if choice is None:
        return "neither is enough" if candidate is None else UNDECIDED, None
    return "cheaper is enough" if choice == next(iter(states)) else "dearer is needed", choice


def state_within(result: Compression, allowed_s: float) -> str:
    if result.value is not None and result.value <= allowed_s:
        return ENOUGH
    return NOT_ENOUGH if result.any_periods_bound is None or result.any_periods_bound > allowed_s else UNDECIDED


def with_more_periods(result: Compression, allowed_s: float, budget: Budget) -> Compression:
    """Where only its number of periods is proven to keep a result from fitting, the tracks may take more."""
    if state_within(result, allowed_s) != UNDECIDED or not (result.infeasible or (result.bound or 0) > allowed_s):
        return result
    period_s = max(1, math.floor(allowed_s))
    plan = fitted(result.case.with_period(period_s), result.buffer_s, budget.share(0.5), None, True, result.periods)
    if plan.timetable is None:
        return result
    proof = replace(result, periods=plan.periods, bound=result.any_periods_bound, infeasible=False)
    start = replace(proof, timetable=plan.timetable, value=period_s, occupation_s=period_s)
    return answered(start.question, budget.share(1, _LAST_RESORT), start=start)


def headrooms(stations: Mapping[str, Case], allowed_s: float, budget: Budget) -> dict[str, Headroom]:
    """The stations must have no fixed times."""

    def measured(name: str, smaller: dict[str, Headroom], part: Budget) -> Headroom:
        return _headroom(stations[name], allowed_s, part, roomiest(smaller).result)

    rooms = smallest_first(measured, stations, budget.share(0.9))
    return shared_rooms(stations, rooms, partial(_carried_over, allowed_s), budget)


def roomiest(rooms: Mapping[str, Headroom]) -> Headroom:
    return max(rooms.values(), key=lambda room: room.fits, default=Headroom(0, None, None))


def shared_rooms(
    stations: Mapping[str, Case],
    rooms: Mapping[str, Headroom],
    carried_over: Callable[[Case, Any, Budget], Compression | Plan | None],
    budget: Budget,
) -> dict[str, Headroom]:
    """What does not fit a layout fits none that it includes.

    Each layout also tries the timetable with the most trains, since that may have been found by luck.
    """
    best = roomiest(rooms)
    shared: dict[str, Headroom] = {}
    for name, case in stations.items():
        tightest = min((rooms[larger] for larger in larger_than(name, stations)), key=lambda room: room.limit)
        room = replace(rooms[name], at_most=tightest.at_most)
        if room.state(best.fits) == UNDECIDED and not budget.expired():
            part = budget.share(1 / (len(stations) - len(shared)), _LAST_RESORT)
            room = room.with_timetable(carried_over(case, best.result, part))
        shared[name] = room
    return shared


def _carried_over(allowed_s: float, case: Case, start: Compression, budget: Budget) -> Compression | None:
    """As many trains as another layout's timetable has, if they fit here too."""
    result = compress_within(with_trains(case, start.trains), budget, periods=start.periods, start=start)
    return result if state_within(result, allowed_s) == ENOUGH else None


def _headroom(case: Case, allowed_s: float, budget: Budget, start: Any) -> Headroom:
    """`start` is the compression of a layout that this one includes, or None."""
    too_many = least_refuted(case, allowed_s, budget.share(0.25))
    best = _carried_over(allowed_s, case, start, budget.share(_LAST_RESORT, _LAST_RESORT)) if start else None
    trains = too_many - 1
    # What this run of reports knows of the case's own traffic holds here too.
    if own := findings.recall(question_of(case), "auto", budget.share(_LAST_RESORT, _LAST_RESORT)):
        too_many = min(too_many, own.trains) if state_within(own, allowed_s) == NOT_ENOUGH else too_many
        if own.value:
            start, trains = start or own, math.floor(own.trains * allowed_s / own.value)
            best = own if own.value <= allowed_s and own.trains > (best.trains if best else 0) else best
    fits, failed, rounds = best.trains if best else 0, too_many, list(_ROUNDS)
    misses = 0
    while fits + 1 < failed and (not fits or ((rounds or (misses and trains > fits)) and not budget.expired())):
        trains = min(max(trains, fits + 1), failed - 1)
        work = rounds.pop(0) if rounds else _LAST_RESORT
        step = budget.share(work / (work + sum(rounds) + _LAST_RESORT), work)
        result = compress_within(
            with_trains(case, trains), step.share(0.9), periods=start.periods if start else 1, start=start
        )
        result = with_more_periods(result, allowed_s, step)
        if (state := state_within(result, allowed_s)) == ENOUGH:
            fits, best, misses = result.trains, result, 0
        else:
            failed, misses = trains, misses + 1
        if state == NOT_ENOUGH:
            too_many = trains
        start = start if result.value is None else result
        scale = 0.5 if result.value is None else allowed_s / max(1, result.value)
        trains = math.floor(result.trains * scale * (1 - _BACK_OFF * misses))
    return Headroom(fits, below(too_many), best)


def below(too_many: int) -> int | None:
    """The most trains that may fit. Beyond the limit on trains, nothing is proven."""
    return too_many - 1 if too_many <= MOST_TRAINS else None


def least_refuted(case: Case, allowed_s: float, budget: Budget, buffer_s: int = 0) -> int:
    """A number of trains whose bound exceeds the time, while that of one train fewer does not.

    Once the budget is used up, the first such number that is found will do.
    """
    open_, refuted, trains, guesses = 0, MOST_TRAINS + 1, case.trains, 0
    while open_ + 1 < refuted and not (refuted <= MOST_TRAINS and budget.expired()):
        trains = min(max(trains, open_ + 1), refuted - 1)
        mapped = station_problem(with_trains(case, trains), cyclic=bool(case.period_s), buffer_s=buffer_s)
        bound = LoadBound(with_reoccupation(mapped.problem, budget))
        # The load alone gives the first guess, and a whole proof the second. Later ones need only say yes or no.
        with budget.catching_interrupt():
            if guesses:
                work = (_PERIOD_PROOF_WORK if case.period_s else _DAY_PROOF_WORK) * min(1, 2 * budget.effort)
                bound.strengthen(budget, work, enough=allowed_s + 1 if guesses > 1 else NEVER)
        if (least_s := bound.for_any_periods) > allowed_s:
            refuted = trains
        elif guesses:
            open_ = trains
        guesses += 1
        trains = math.floor(trains * allowed_s / max(1, least_s)) if guesses < _GUESSES else (open_ + refuted) // 2
    return refuted
