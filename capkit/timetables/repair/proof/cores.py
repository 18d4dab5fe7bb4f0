"""Minimise over a model's clauses, from below.

Ask for everything that is wished: no train dropped, none moved. If that fails, the solver names a *core*, a set of
wishes of which one must go. That raises the bound, and the core is replaced by the wish that only one of them goes.
Once all wishes can be met, the solution is optimal.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from pysat.card import ITotalizer
from scipy.cluster.hierarchy import DisjointSet

from capkit.core.budget import Budget
from capkit.timetables.repair.proof.clauses import FALSE, TRUE, Model

# Work is counted in the solver's propagations, of which a core does about four million a second.
_CLAUSE_WORK = 10
_CALL_WORK = 300
_LONG_CALL = 1_000_000  # between two looks at the clock
_SHRINKING_WORK = 60_000
_PATIENCE = 0.005  # of the work. With no core in so long, those that wait are counted: more wishes fail sooner
_MOST_SHRUNK = 16  # wishes in a core; to try each of more costs more than it gains
_MOST_COUNTED = 12  # of a core's wishes that go; to count no further only weakens the bound


class Wish(NamedTuple):
    """The `item`, a train or an event, costs this much more if the literal is false."""

    literal: int
    cost: int
    item: int


class Outcome(NamedTuple):
    """Each of `parts` has some items, which are in no other part, and the least that they cost together."""

    parts: list[tuple[list[int], int]]
    optimal: bool = False
    impossible: bool = False

    @property
    def bound(self) -> int:
        return sum(bound for _, bound in self.parts)


class Prover:
    """Works on one model until `work` is spent."""

    def __init__(self, model: Model, work: float, budget: Budget) -> None:
        self.model, self.allowed, self.budget = model, work, budget
        self._calls = 0

    @property
    def work(self) -> int:
        propagations: int = self.model.solver.accum_stats()["propagations"]
        return propagations + _CLAUSE_WORK * self.model.work + _CALL_WORK * self._calls

    def minimise(self, wished: Iterable[Wish], found: Callable[[], object], enough: float = np.inf) -> Outcome:
        """Stops at a bound of `enough`. `found` is called whenever the model's plan has no clash.

        After an `optimal` outcome, no later solution costs more.
        """
        wishes: Counter[int] = Counter()
        bounds: Counter[int] = Counter()
        items = DisjointSet()
        item_of: dict[int, int] = {}
        for literal, cost, item in (wish for wish in wished if wish.cost and wish.literal != TRUE):
            items.add(item)
            if literal == FALSE:
                bounds[item] += cost
            else:
                wishes[literal] += cost
                items.merge(item, item_of.setdefault(literal, item))
        waiting: list[tuple[list[int], int]] = []  # cores that share no wish are found first: those are easier
        optimal, last_core_at = False, self.work
        while bounds.total() < enough and self.work < self.allowed and not self.budget.expired():
            until = min(self.allowed, last_core_at + _PATIENCE * self.allowed) if waiting else self.allowed
            met = self.solve(list(wishes), until - self.work)
            if met is False:
                if not (core := self._shrunk(self.model.solver.get_core() or [])):
                    return Outcome([], impossible=True)
                cost = min(wishes[wish] for wish in core)
                bounds[item_of[core[0]]] += cost
                for wish in core:
                    items.merge(item_of[wish], item_of[core[0]])
                wishes -= Counter(dict.fromkeys(core, cost))
                if len(core) > 1:
                    waiting.append((core, cost))
                last_core_at = self.work
            elif met is None or not self.model.forbid_clashes():
                if met:
                    found()
                if optimal := bool(met) and not waiting:
                    for wish in wishes:
                        self.model.add(wish)
                    break
                for core, cost in waiting:
                    for more in self.counter([-wish for wish in core], _MOST_COUNTED)[1:]:
                        wishes[-more], item_of[-more] = cost, item_of[core[0]]
                waiting = []
        parts = ((sorted(part), sum(bounds[item] for item in part)) for part in items.subsets())
        return Outcome([part for part in parts if part[1]], optimal)

    def counter(self, literals: list[int], most: int) -> list[int]:
        """Entry k is true where more than k of the literals are."""
        if len(literals) < 2:
            return literals
        with ITotalizer(literals, ubound=most, top_id=self.model.top) as tree:
            self.model.top = tree.top_id
            for clause in tree.cnf.clauses:
                self.model.add(*clause)
            return list(tree.rhs)

    def at_most(self, literals: list[int], most: int) -> None:
        literals = [literal for literal in literals if literal != FALSE]
        if most < len(literals):
            self.model.add(-self.counter(literals, most + 1)[most])

    def solve(self, wishes: list[int], work: float) -> bool | None:
        stop = self.work + work
        while (left := stop - self.work) > 0 and not self.budget.expired():
            self._calls += 1 + len(wishes) // 100
            self.model.solver.prop_budget(int(min(_LONG_CALL, left)) + 1)
            _solving.add(self)
            try:
                # Only so does it let go of the interpreter lock, and leave Ctrl-C alone.
                met: bool | None = self.model.solver.solve_limited(wishes, expect_interrupt=True)
            finally:
                _solving.discard(self)
            if met is not None:
                return met
        return None

    def _shrunk(self, core: list[int]) -> list[int]:
        """Leave out each wish that the others fail without, where that is quickly seen."""
        if len(core) > _MOST_SHRUNK and self.solve(core[::-1], _SHRINKING_WORK) is False:
            core = self.model.solver.get_core() or []
        place = 0
        while place < len(core) and 1 < len(core) <= _MOST_SHRUNK and self.work < self.allowed:
            if self.solve(core[:place] + core[place + 1 :], _SHRINKING_WORK) is False:
                needed = set(self.model.solver.get_core() or [])
                place = sum(wish in needed for wish in core[:place])
                core = [wish for wish in core if wish in needed]
            else:
                place += 1
        return core


_solving: set[Prover] = set()


def interrupt_expired() -> None:
    """Stop the solvers whose budget has ended. One may overshoot its count of work many times over."""
    for prover in _solving.copy():
        if prover.budget.expired():
            prover.model.solver.interrupt()


def all_run(model: Model, level: int) -> Iterator[Wish]:
    for train, dropped in model.dropped.items():
        if model.day.level[train] == level:
            yield Wish(-dropped, int(model.day.size[train]), train)


def tracks_stay(model: Model, events: Iterable[int], cost: int = 1) -> Iterator[Wish]:
    for event in events if cost else ():
        changes = model.ways_of(event)["change"]
        for change in np.unique(changes[changes > 0]).tolist():
            yield Wish(-model.any_of(event, tuple(np.flatnonzero(changes == change).tolist())), cost * change, event)


def nothing_moves(model: Model, events: list[int]) -> Iterator[Wish]:
    """The value of these events. Each column away from the cheapest is one more wish that goes."""
    day = model.day
    yield from tracks_stay(model, events, day.change_s)
    for event in events:
        train, base, given, counted = day.events[event].tolist()[:4]
        ways, at = model.ways_of(event), base + day.step * np.arange(day.columns)
        for group, (shunt, due) in model.by(event, ways["shunt"], ways["due"]) if counted else ():
            costs = (np.abs(at - given) + shunt * np.abs(at - due)).tolist()
            cheapest = costs.index(min(costs))
            yield Wish(-group, costs[cheapest], event)
            for column in range(1, day.columns):
                away = model.later[event][column] * (1 if column > cheapest else -1)
                # A train that is dropped may take any column, so it matters only which group is taken.
                if group != -model.dropped[train] and len(ways) > 1:
                    [both] = model.fresh(1)
                    model.add(-group, -away, both)
                    away = both
                yield Wish(-away, abs(costs[column] - costs[column - 1]), event)
