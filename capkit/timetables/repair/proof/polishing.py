"""The best plan for a window of the day, among the other trains as they stand.

To prove the least cost right beside trains that stand still is hard. So the trains in a margin about the window may
change tracks, but move no further than they do now.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from capkit.core.budget import Budget
from capkit.timetables.repair.packed import Day, Ints, Plan, events_of, rank, running, seconds
from capkit.timetables.repair.proof.clauses import Model, Throat
from capkit.timetables.repair.proof.cores import Prover, all_run, nothing_moves
from capkit.timetables.repair.proof.windows import Windows
from capkit.timetables.repair.search.ejection import list_clashes
from capkit.timetables.repair.search.placing import make_room

_SIZES = (120, 70, 180, 40, 90)  # events in a window, pass after pass
_MARGIN = 20  # events on each side
_WORK_AN_EVENT = 30_000
_WORK_GROWTH, _MOST_GROWTH = 1.15, 4.0  # from pass to pass


class Polisher:
    """The caller sets `plan`, `budget` and `is_open` by train. `is_done` marks trains whose window was solved."""

    def __init__(self, day: Day, windows: Windows, plan: Plan, budget: Budget) -> None:
        self.day, self.windows, self.plan, self.budget = day, windows, plan, budget
        self.room, self.throat = make_room(day, budget.seed, 3), Throat(day)
        self.random = np.random.default_rng([budget.seed, 3])
        self.is_open, self.is_done = np.ones_like(day.fixed), np.zeros_like(day.fixed)

    def jobs(self) -> Iterator[int]:
        """Does one window at each step, and yields its work."""
        train_of, tried = self.day.events["train"], np.zeros_like(self.day.level)
        for turn in count():
            size, growth = _SIZES[turn % len(_SIZES)], min(_MOST_GROWTH, _WORK_GROWTH ** min(20, turn))
            for places in self.windows.tiles(size, self.random):
                while (about := next(self.windows.tiles_about_drops(self.plan, tried), None)) is not None:
                    yield self._polish(about, 1, drops_alone=True)
                wanted = self.is_open & (~self.is_done | (turn % len(_SIZES) == 2))
                work = 1000 + len(train_of)
                if wanted[train_of[self.windows.events_at(places)]].any():
                    work += self._polish(places, growth)
                yield work

    def _polish(self, places: Ints, growth: float, drops_alone: bool = False) -> int:
        day, plan, train_of = self.day, self.plan, self.day.events["train"]
        inner = self.windows.events_at(places)
        outer = self.windows.events_at(np.arange(places[0] - _MARGIN, places[-1] + 1 + _MARGIN))
        runs, own = running(day, plan), np.unique(train_of[inner])
        trains = np.union1d(own, train_of[outer][runs[train_of[outer]]])
        may_drop = np.isin(trains, own) & ~(day.fixed & runs)[trains] & (not runs[own].all())
        model = Model(self.throat, self.room, trains, may_drop.tolist(), plan, plan)
        inner = np.union1d(inner, events_of(day, own[~runs[own]]))
        for event in np.setdiff1d(model.events, inner).tolist():
            booked = round((day.events["given"][event] - day.events["base"][event]) / day.step)
            low, high = sorted((booked, int(plan.column[event])))
            model.add(model.at_least(event, low))
            model.add(-model.at_least(event, high + 1))

        def offer() -> None:
            is_better = rank(day, model.plan)[:2] < rank(day, self.plan)[:2]
            if is_better and not list_clashes(day, model.plan, self.room, trains, 1).size:
                self.plan = model.plan.copy()

        prover = Prover(model, growth * _WORK_AN_EVENT * len(outer), self.budget)
        levels = np.unique(day.level[trains[may_drop]]).tolist()
        if all(prover.minimise(all_run(model, level), offer).optimal for level in levels):
            if drops_alone and self.plan is plan:
                return prover.work
            known = np.inf if may_drop.any() else float(seconds(day, plan)[inner].sum())
            outcome = prover.minimise(nothing_moves(model, inner.tolist()), offer, known)
            self.is_done[own] |= outcome.optimal or outcome.bound >= known
        return prover.work
