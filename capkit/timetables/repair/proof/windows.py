"""The prover: it takes a window of the day at a time, wherever the plan costs more than is proven.

With all other trains taken away, the least that a window costs is a bound. Windows come in several sizes and at new
places each time, and get more work as the easy ones are settled.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from capkit.core.budget import Budget
from capkit.timetables.repair.packed import Day, Ints, Plan, changes, dropped, rank, running, seconds
from capkit.timetables.repair.proof.clauses import FALSE, Model, Throat
from capkit.timetables.repair.proof.cores import Prover, all_run, nothing_moves, tracks_stay
from capkit.timetables.repair.proof.ledger import Ledger
from capkit.timetables.repair.search.ejection import list_clashes
from capkit.timetables.repair.search.placing import make_room

_SIZES = (12, 160, 200, 130, 240, 48, 180)  # events in a window, pass after pass. Large ones see the tracks fill
_WORK_AN_EVENT = 20_000
_WORK_GROWTH = 1.4  # from pass to pass
_MOST_WORK = 40_000_000
_WHOLE = 90  # events: a timetable with no more is one window
_WHOLE_WORK = 4_000_000


class Windows:
    """`drops` bounds the trains dropped. `moves` bounds the value of plans that drop no more than `drops` proves.

    The caller sets `plan` to the best that it knows. A window that is the whole timetable may find a better.
    """

    def __init__(self, day: Day, plan: Plan, period_s: int | None, budget: Budget) -> None:
        self.day, self.plan, self.budget = day, plan, budget
        self.drops, self.moves = Ledger(len(day.fixed)), Ledger(len(day.events))
        self.room, self.throat = make_room(day, budget.seed, 2), Throat(day)
        self.random = np.random.default_rng([budget.seed, 2])
        given = day.events["given"]
        self.period_s, self.moment = period_s, given % period_s if period_s else given
        self.order = np.argsort(self.moment, kind="stable")
        self.is_small = len(given) <= _WHOLE
        self._settled: set[tuple[bytes, ...]] = set()

    def open_trains(self, plan: Plan) -> Ints:
        """Those whose cost is not proven to be needed. While some are dropped, any of those might run instead."""
        moved = np.add.reduceat(self.moves.unexplained(seconds(self.day, plan)), self.day.first_event[:-1]) > 0
        found = moved | self.drops.unexplained(dropped(self.day, plan))
        return np.flatnonzero(found | (~running(self.day, plan) & found.any()))

    def bounds(self, plan: Plan) -> tuple[int, int]:
        """The fewest trains that can be dropped, and the least value if no more are dropped than in this plan."""
        least = self.drops.bound
        return least, self.moves.bound_without(int(dropped(self.day, plan).sum()) - least)

    def jobs(self) -> Iterator[int]:
        """Does one window at each step, and yields its work."""
        for turn in count():
            for events in map(self.events_at, self.tiles(_SIZES[turn % len(_SIZES)], self.random)):
                work = _WHOLE_WORK if self.is_small else _WORK_AN_EVENT * len(events)
                work = min(_MOST_WORK, int(work * _WORK_GROWTH ** min(20, turn)))
                done = 1000 + len(self.order)
                if self.drops.unexplained(dropped(self.day, self.plan))[self.day.events["train"][events]].any():
                    done += self._bound_drops(self._present(events), work)
                if self.moves.unexplained(seconds(self.day, self.plan))[events].any():
                    done += self._bound_moves(events, self._present(events), work)
                yield done

    def tiles(self, size: int, random: np.random.Generator) -> Iterator[Ints]:
        """Windows that overlap and cover the day, as places in the order of time."""
        events, stride = len(self.order), 3 * size // 4
        if self.is_small or size >= events:
            yield np.arange(events)
            return
        for start in range(-int(random.integers(stride)), events - (size - stride) // 2, stride):
            yield np.arange(start, start + size)

    def events_at(self, places: Ints) -> Ints:
        if self.period_s:
            return self.order[places[: len(self.order)] % len(self.order)]
        return self.order[places[(places >= 0) & (places < len(self.order))]]

    def _present(self, events: Ints) -> Ints:
        """The trains of these events, and those that stand in the station throughout."""
        given, first = self.day.events["given"], self.day.first_event
        since = self.moment[events[len(events) // 2]] - given[first[:-1]]
        since = since % self.period_s if self.period_s else since
        standing = (since >= 0) & (since <= given[first[1:] - 1] - given[first[:-1]])
        return np.union1d(self.day.events["train"][events], np.flatnonzero(standing))

    def _may_drop(self, trains: Ints) -> Ints:
        """Once a plan runs all the trains that must not move, every later plan does."""
        fixed = self.day.fixed
        return trains[~fixed[trains]] if running(self.day, self.plan)[fixed].all() else trains

    def _prover(self, trains: Ints, may_drop: Ints, work: float) -> Prover:
        model = Model(self.throat, self.room, trains, np.isin(trains, may_drop).tolist(), self.plan, None)
        return Prover(model, work, self.budget)

    def _offer(self, model: Model) -> None:
        if len(model.trains) < len(self.day.fixed) or rank(self.day, model.plan) >= rank(self.day, self.plan):
            return
        if not list_clashes(self.day, model.plan, self.room, model.trains, 1).size:
            self.plan = model.plan.copy()

    def _bound_drops(self, trains: Ints, work: float) -> int:
        trains = self.drops.free_among(trains)
        if not len(trains) or (key := (trains.tobytes(),)) in self._settled:
            return 0
        prover = self._prover(trains, self._may_drop(trains), work)
        known = int(dropped(self.day, self.plan)[trains].sum())
        outcome = prover.minimise(all_run(prover.model), lambda: self._offer(prover.model), known)
        self._settled |= {key} if outcome.optimal else set()
        if self.drops.offer(trains, outcome.parts, frozenset()):
            for entry in list(self.moves.entries.values()):
                if not entry.trains.isdisjoint(trains.tolist()):
                    self.moves.remove(entry)
            self._settled = {settled for settled in self._settled if len(settled) == 1}
        return prover.work

    def _with_proven_drops(self, trains: Ints, work: float) -> Prover:
        groups = self.drops.touching(trains)
        prover = self._prover(trains, np.array([train for group in groups for train in group.items], np.int64), work)
        for group in groups:
            each = np.repeat(group.items, self.day.size[group.items]).tolist()
            prover.at_most([prover.model.dropped.get(train, FALSE) for train in each], group.bound)
        return prover

    def _bound_moves(self, near: Ints, trains: Ints, work: float) -> int:
        events = self.moves.free_among(near)
        if not len(events) or (key := (trains.tobytes(), events.tobytes())) in self._settled:
            return 0
        prover = self._with_proven_drops(trains, work)
        all_there = running(self.day, self.plan)[trains].all()
        known = float(seconds(self.day, self.plan)[events].sum()) if all_there else np.inf
        outcome = prover.minimise(
            nothing_moves(prover.model, events.tolist()), lambda: self._offer(prover.model), known
        )
        self._settled |= {key} if outcome.optimal or outcome.impossible else set()
        self.moves.offer(events, outcome.parts, frozenset(trains.tolist()))
        return prover.work

    def fewest_changes(self) -> None:
        """For a small timetable: the least value, and then the fewest changes of track."""
        prover = self._with_proven_drops(np.arange(len(self.day.fixed)), _WHOLE_WORK)
        model, events = prover.model, self.order.tolist()
        if prover.minimise(nothing_moves(model, events), lambda: self._offer(model)).optimal:
            self._offer(model)
            known = float(changes(self.day, self.plan).sum())
            prover.minimise(tracks_stay(model, events), lambda: self._offer(model), known)
