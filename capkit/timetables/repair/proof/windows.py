"""The prover: it takes a window of the day at a time, wherever the plan costs more than is proven.

With all other trains taken away, the least that a window costs is a bound. Windows come in several sizes and at new
places each time, and get more work as the easy ones are settled.
"""

from collections.abc import Iterator
from copy import deepcopy
from itertools import count, islice

import numpy as np

from capkit.core.budget import Budget
from capkit.core.errors import RejectedTimetable
from capkit.timetables.repair.packed import Day, Ints, Plan, changes, dropped, dropped_by_level, rank, running, seconds
from capkit.timetables.repair.proof.clauses import FALSE, Model, Throat
from capkit.timetables.repair.proof.cores import Prover, all_run, nothing_moves, tracks_stay
from capkit.timetables.repair.proof.ledger import Ledger
from capkit.timetables.repair.search.ejection import list_clashes
from capkit.timetables.repair.search.placing import Flags, make_room

_SIZES = (12, 160, 200, 130, 240, 48, 180)  # events in a window, pass after pass. Large ones see the tracks fill
_SIZES_ABOUT_A_DROP, _DROPS_AT_A_TIME = (50, 100, 160), 2
_WORK_AN_EVENT = 20_000
_WORK_GROWTH = 1.4  # from pass to pass
_MOST_WORK = 40_000_000
_WHOLE = 90  # events: a timetable with no more is one window
_WHOLE_WORK = 4_000_000


class Windows:
    """`drops` bounds the trains dropped, level by level, and `moves` the value.

    Each ledger is for the plans that drop no more than those before it prove.

    The caller sets `plan` to the best that it knows. A window that is the whole timetable may find a better.
    """

    def __init__(self, day: Day, plan: Plan, period_s: int | None, budget: Budget) -> None:
        self.day, self.plan, self.budget = day, plan, budget
        self.drops = [Ledger(len(day.fixed)) for _ in range(day.level.max() + 1)]
        self.moves = Ledger(len(day.events))
        # As after the first pass. Its windows are small, so it loses less by a drop that is not proven.
        self._first_moves = Ledger(len(day.events))
        self.room, self.throat = make_room(day, budget.seed, 2), Throat(day)
        self.random = np.random.default_rng([budget.seed, 2])
        given = day.events["given"]
        self.period_s, self.moment = period_s, given % period_s if period_s else given
        self.order = np.argsort(self.moment, kind="stable")
        self.is_small = len(given) <= _WHOLE
        self._settled: set[tuple[int, bytes, bytes]] = set()  # the place of a ledger, the trains and its items

    @property
    def proven(self) -> list[int]:
        return [ledger.bound for ledger in (*self.drops, self.moves)]

    def open_trains(self, plan: Plan) -> Ints:
        """Those whose cost is not proven to be needed. While some are dropped, any of those might run instead."""
        moved = np.add.reduceat(self.moves.unexplained(seconds(self.day, plan)), self.day.first_event[:-1]) > 0
        found = moved | self._unexplained_drops(plan)
        return np.flatnonzero(found | (~running(self.day, plan) & found.any()))

    def _unexplained_drops(self, plan: Plan) -> Flags:
        lost = dropped(self.day, plan)
        by_level = (ledger.unexplained(np.where(self.day.level == n, lost, 0)) for n, ledger in enumerate(self.drops))
        return np.logical_or.reduce(list(by_level))

    def bounds(self, plan: Plan) -> tuple[int, int]:
        """The fewest trains dropped and the least value, if no more are dropped than here of each level before."""
        least = unproven = 0
        for ledger, lost in zip(self.drops, dropped_by_level(self.day, plan), strict=True):
            if (own := ledger.bound_without(unproven)) > lost:
                raise RejectedTimetable(f"A timetable drops {lost} trains, against a bound of {own}.")
            least, unproven = least + own, unproven + lost - own
        return least, max(ledger.bound_without(unproven) for ledger in (self.moves, self._first_moves))

    def jobs(self) -> Iterator[int]:
        """Does one window at each step, and yields its work."""
        tried = np.zeros_like(self.day.level)
        for turn in count():
            for events in map(self.events_at, self.tiles(_SIZES[turn % len(_SIZES)], self.random)):
                # The first pass is quick, and gives a bound to fall back on.
                for places in islice(self.tiles_about_drops(self.plan, tried), _DROPS_AT_A_TIME if turn else 0):
                    near = self.events_at(places)
                    yield self._bound_all_drops(near, _WORK_AN_EVENT * len(near))
                work = _WHOLE_WORK if self.is_small else _WORK_AN_EVENT * len(events)
                work = min(_MOST_WORK, int(work * _WORK_GROWTH ** min(20, turn)))
                done = 1000 + len(self.order) + self._bound_all_drops(events, work)
                if self.moves.unexplained(seconds(self.day, self.plan))[events].any():
                    done += self._bound_moves(events, self._present(events), work)
                yield done
            if not turn:
                self._first_moves = deepcopy(self.moves)

    def tiles_about_drops(self, plan: Plan, tried: Ints) -> Iterator[Ints]:
        """Ever larger windows about each drop that is not proven. `tried` counts them, by train.

        They come before the others, since each such drop weakens the bound on the seconds.
        """
        first, place = self.day.first_event, np.argsort(self.order)
        middle = (place[first[:-1]] + place[first[1:] - 1]) // 2
        while not self.is_small:
            lost = np.flatnonzero(self._unexplained_drops(plan) & (tried < len(_SIZES_ABOUT_A_DROP)))
            if not len(lost):
                return
            train = lost[tried[lost].argmin()]
            size = _SIZES_ABOUT_A_DROP[tried[train]]
            tried[lost[(tried[lost] == tried[train]) & (np.abs(middle[lost] - middle[train]) < size // 4)]] += 1
            yield np.arange(middle[train] - size // 2, middle[train] + size // 2)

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

    def _prover(self, level: int, trains: Ints, work: float) -> Prover:
        """Of the levels before this one, no more trains are dropped than is proven."""
        groups = [group for ledger in self.drops[:level] for group in ledger.touching(trains)]
        may_drop = np.isin(trains, [train for group in groups for train in group.items])
        may_drop |= self.day.level[trains] >= level
        prover = Prover(Model(self.throat, self.room, trains, may_drop.tolist(), self.plan, None), work, self.budget)
        for group in groups:
            each = np.repeat(group.items, self.day.size[group.items]).tolist()
            prover.at_most([prover.model.dropped.get(train, FALSE) for train in each], group.bound)
        return prover

    def _offer(self, model: Model) -> None:
        if len(model.trains) < len(self.day.fixed) or rank(self.day, model.plan) >= rank(self.day, self.plan):
            return
        if not list_clashes(self.day, model.plan, self.room, model.trains, 1).size:
            self.plan = model.plan.copy()

    def _bound_all_drops(self, events: Ints, work: float) -> int:
        trains = self.day.events["train"][events]
        levels = np.unique(self.day.level[trains[self._unexplained_drops(self.plan)[trains]]])
        return sum(self._bound_drops(level, self._present(events), work) for level in levels.tolist())

    def _bound_drops(self, level: int, near: Ints, work: float) -> int:
        levels = self.day.level[near]
        own, above = self.drops[level].free_among(near[levels == level]), near[levels < level]
        # Less important trains can add nothing to the bound, but with them a solution is a whole plan.
        trains = near if self.is_small else np.union1d(own, above)
        if not len(own) or (key := (level, trains.tobytes(), b"")) in self._settled:
            return 0
        prover = self._prover(level, trains, work)
        known = int(dropped(self.day, self.plan)[own].sum()) if running(self.day, self.plan)[above].all() else np.inf
        outcome = prover.minimise(all_run(prover.model, level), lambda: self._offer(prover.model), known)
        self._settled |= {key} if outcome.optimal else set()
        if self.drops[level].offer(own, outcome.parts, frozenset(above.tolist())):
            for ledger in (*self.drops[level + 1 :], self.moves, self._first_moves):
                ledger.forget(own.tolist())
            self._settled = {settled for settled in self._settled if settled[0] <= level}
        return prover.work

    def _bound_moves(self, near: Ints, trains: Ints, work: float) -> int:
        events = self.moves.free_among(near)
        if not len(events) or (key := (len(self.drops), trains.tobytes(), events.tobytes())) in self._settled:
            return 0
        prover = self._prover(len(self.drops), trains, work)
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
        prover = self._prover(len(self.drops), np.arange(len(self.day.fixed)), _WHOLE_WORK)
        model, events = prover.model, self.order.tolist()
        if prover.minimise(nothing_moves(model, events), lambda: self._offer(model)).optimal:
            self._offer(model)
            known = float(changes(self.day, self.plan).sum())
            prover.minimise(tracks_stay(model, events), lambda: self._offer(model), known)
