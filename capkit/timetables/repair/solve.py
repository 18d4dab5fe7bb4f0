"""The order of work: a first plan, then search and polishing beside the prover, then fewer changes of track.

Two workers each do a counted share of a round, and meet when it ends. So the answer does not depend on their timing.
All work is counted by the train, so ten days cost ten times one.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from capkit.core.budget import Budget, Progress
from capkit.core.errors import RejectedTimetable
from capkit.core.workers import together
from capkit.timetables.repair import packed
from capkit.timetables.repair.packed import NONE, USUAL_MOVE_S, Day, Ints, Plan, changes, rank, running, seconds
from capkit.timetables.repair.proof.cores import interrupt_expired
from capkit.timetables.repair.proof.polishing import Polisher
from capkit.timetables.repair.proof.windows import Windows
from capkit.timetables.repair.search.ejection import improve, settle
from capkit.timetables.repair.search.placing import Flags, make_room

# A round's work for each train, in each worker's own unit. Either takes about a second for 700 trains.
_SEARCH_WORK, _SAT_WORK = 140_000, 6_000
_SEARCH_CALL = 5_000_000  # between two looks at the clock
_FEWEST_TRAINS = 50  # a smaller timetable gets the work of so many
_FIRST_ROUNDS, _PROVING_ROUNDS, _TIDYING_ROUNDS = 2, 8, 1
_EXTRA_ROUNDS, _FEW_DROPPED = 3, 0.005  # while no more than this share of the trains lacks a place
_MOST_IDLE_ROUNDS = 2  # after so many that prove no more, the prover leaves every third round to the search
_FIRST_SHARE, _PROVING_SHARE = 0.3, 0.93  # of the time that is left, under a time limit

Job = Callable[[], None]


class Solved(NamedTuple):
    """No plan drops fewer than `least_dropped`. None that drops no more than `plan` has a value below `bound`."""

    plan: Plan
    least_dropped: int
    bound: int


def compile_kernels(day: Day) -> None:
    """A time limit does not cover this."""
    settle(day, packed.empty_plan(day), make_room(day, 0), np.zeros(0, np.int64))


def solve(day: Day, period_s: int | None, budget: Budget, progress: Progress, tidy: bool = True) -> Solved:
    """Only with `tidy` is time spent on keeping trains on their tracks."""
    run = _Run(day, period_s, budget, progress)
    with budget.catching_interrupt():
        run.search_and_prove()
        if tidy and running(day, run.plan).any():
            run.tidy()
    # A plan may be left with detours, and with moves that nothing forces any longer.
    for _ in range(3):
        settle(day, run.plan, run.rooms[0], run.everyone)
    least_dropped, bound = run.windows.bounds(run.plan)
    if bound > seconds(day, run.plan).sum():
        raise RejectedTimetable(f"A timetable beats the bound of {bound} s.")
    return Solved(run.plan, least_dropped, bound)


class _Run:
    def __init__(self, day: Day, period_s: int | None, budget: Budget, progress: Progress) -> None:
        self.day, self.budget, self.progress = day, budget, progress
        self.everyone, self.all_free = np.arange(len(day.fixed)), np.ones(len(day.fixed), bool)
        self.rooms = [make_room(day, budget.seed, worker) for worker in range(2)]
        self.plan = self._first_plan()
        self.windows = Windows(day, self.plan, period_s, budget)
        self.random = np.random.default_rng(budget.seed)
        self.size = max(_FEWEST_TRAINS, len(day.fixed)) * min(1.0, budget.effort)
        self.rounds_done, self._may_run_more = 0, True
        self.work_left: dict[Iterator[int], float] = defaultdict(float)

    def _first_plan(self) -> Plan:
        """Level by level, the trains that can keep their tracks do, and then the others are placed."""
        plan, booked = packed.empty_plan(self.day), self.day._replace(ways=self.day.ways.copy())
        booked.ways["high"][booked.ways["change"] > 0] = NONE
        for level in range(self.day.level.max() + 1):
            for day in (booked, self.day):
                settle(day, plan, self.rooms[0], np.flatnonzero(self.day.level <= level))
        return plan

    def search_and_prove(self) -> None:
        day, windows = self.day, self.windows
        unit = max(day.step, day.step * (day.columns - 1) / 12, USUAL_MOVE_S if day.columns == 1 else 0)
        first_rounds = 3 * _FIRST_ROUNDS if self.budget.timed else _FIRST_ROUNDS
        for part in self._rounds(0 if windows.is_small else first_rounds, _FIRST_SHARE):
            self._together(self._in_halves(day, self.plan, windows.open_trains(self.plan), unit, part))
        for part in self._rounds(0 if windows.is_small else _EXTRA_ROUNDS, _FIRST_SHARE):
            if not 0 < len(lost := np.flatnonzero(~running(day, self.plan))) <= _FEW_DROPPED * len(day.fixed):
                break
            self._together(self._in_halves(day, self.plan, lost, unit, part))
        polisher = Polisher(day, windows, self.plan, self.budget)
        proofs, polishes, idle_rounds = windows.jobs(), polisher.jobs(), 0
        for part in self._rounds(_PROVING_ROUNDS, _PROVING_SHARE, until_expired=True):
            if not len(starts := windows.open_trains(self.plan)):
                break
            windows.plan, polisher.plan, windows.budget, polisher.budget = self.plan.copy(), self.plan, part, part
            polisher.is_open = np.isin(self.everyone, starts)
            starts = starts if polisher.is_done[starts].all() else starts[~polisher.is_done[starts]]
            mend: Job = partial(self._search, 0, day, self.plan, starts, self.all_free, unit, part)
            if not windows.is_small and self.rounds_done % 2:
                mend = partial(self._work, polishes, part)
            if idle_rounds >= _MOST_IDLE_ROUNDS and self.rounds_done % 3 == 2 and not windows.is_small:
                self._together(self._in_halves(day, self.plan, starts, unit, part))
                continue
            proven = windows.proven
            self._together([mend, partial(self._work, proofs, part)])
            idle_rounds = idle_rounds + 1 if proven == windows.proven else 0
            self.plan = min(polisher.plan, windows.plan, key=partial(rank, day))

    def tidy(self) -> None:
        day, windows = self.day, self.windows
        if windows.is_small and changes(day, self.plan).any():
            windows.plan, windows.budget = self.plan, self.budget.share(0.5)
            self._together([windows.fewest_changes])
            self.plan = windows.plan
        at_these_times = packed.pinned(day, self.plan)
        plan = Plan(self.plan.way, np.zeros_like(self.plan.column))
        for part in self._rounds(4 * _TIDYING_ROUNDS if self.budget.timed else _TIDYING_ROUNDS, 1.0):
            starts = np.unique(day.events["train"][changes(day, plan) > 0])
            self._together(self._in_halves(at_these_times, plan, starts, USUAL_MOVE_S, part))

    def _rounds(self, rounds: int, share: float, until_expired: bool = False) -> Iterator[Budget]:
        part = self.budget.share(share)
        for done in count():
            if part.expired() or (done >= rounds * max(1.0, part.effort) and not (part.timed and until_expired)):
                return
            yield part
            self.rounds_done += 1

    def _in_halves(self, day: Day, plan: Plan, starts: Ints, unit: float, budget: Budget) -> list[Job]:
        """Two searches of one plan. Neither changes a train that the other could meet."""
        if not len(starts):
            return []
        middle = starts[int(len(starts) * self.random.uniform(0.4, 0.6))]
        later = self.everyone >= (0 if self.windows.is_small else middle)
        earlier = ~later
        earlier[day.neighbours[np.repeat(later, np.diff(day.first_neighbour)), 0]] = False
        tied = day.ties["other"][np.repeat(later[day.events["train"]], np.diff(day.first_tie))]
        earlier[day.events["train"][tied[tied != NONE]]] = False
        return [
            partial(self._search, worker, day, plan, starts[free[starts]], free, unit, budget)
            for worker, free in enumerate((earlier, later))
        ]

    def _search(
        self, worker: int, day: Day, plan: Plan, starts: Ints, free: Flags, unit: float, budget: Budget
    ) -> None:
        """Every other call is for the dropped trains alone, and prices follow moves and changes of track in turn."""
        left = self.size * _SEARCH_WORK
        for call in count():
            if left <= 0 or not len(starts) or budget.expired():
                return
            lost = starts[~running(day, plan)[starts]]
            some = lost if call % 2 and len(lost) and self._may_run_more else starts
            own_unit = max(unit, day.change_s) if call % 4 < 2 else unit
            left -= improve(day, plan, self.rooms[worker], some, free, own_unit, min(left, _SEARCH_CALL))

    def _work(self, jobs: Iterator[int], budget: Budget) -> None:
        """A long window is paid off in the rounds that follow."""
        self.work_left[jobs] += self.size * _SAT_WORK
        while self.work_left[jobs] > 0 and not budget.expired():
            self.work_left[jobs] -= next(jobs)

    def _together(self, jobs: list[Job]) -> None:
        dropped, (least_dropped, bound) = packed.dropped(self.day, self.plan).sum(), self.windows.bounds(self.plan)
        self._may_run_more = bool(dropped > least_dropped)
        text = f"{seconds(self.day, self.plan).sum():,} s, bound {bound:,} s"
        if dropped:
            text = f"{dropped:,} dropped, {text}"
        rounds = (_FIRST_ROUNDS + _PROVING_ROUNDS + _TIDYING_ROUNDS) * max(1.0, self.budget.effort)

        def watch() -> None:
            interrupt_expired()
            self.progress.update(self.budget.used(self.rounds_done / rounds), text)

        together(jobs, self.budget, watch)
