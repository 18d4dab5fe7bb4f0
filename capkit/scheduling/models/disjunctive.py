"""The model of Liao and Mu (2023): continuous times, and an order variable for each two holds of a cell."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capkit.core.budget import Budget
from capkit.scheduling.precedence import order_graph
from capkit.scheduling.problem import FOREVER, NEVER, Problem, Solution, Train

_RULES = ("one_path", "dwells_and_windows", "intervals", "like_trains_in_order", "kept_order", "conflicts", "last_hold")


@dataclass(frozen=True)
class _Use:
    """One train's hold of a cell, over all the alternatives that have it."""

    train: int
    portion: int
    taken: Any
    start: Any
    end: Any
    events: tuple[int, int]
    offsets: dict[int, tuple[int, int]]  # by alternative

    def is_with(self, other: _Use) -> bool:
        """Whether they are one portion's, which does not conflict with itself."""
        return (self.train, self.portion) == (other.train, other.portion)


class Disjunctive:
    """`low` and `high` limit the makespan or the period; for a sum, `high` limits every time.

    The first trains keep the choices and the order that they have in `fixed`.
    """

    def __init__(self, problem: Problem, low: int, high: int, budget: Budget, fixed: Solution | None = None) -> None:
        self._problem, self._low, self._high, self._fixed = problem, low, high, fixed
        self._settled = 0 if fixed is None else len(fixed.choices)
        self._pairs: list[tuple[_Use, _Use, Any]] = []
        alternatives = problem.alternatives
        self._reach = problem.reach
        self._stay = max(sum(min(most, least + high) for least, most in a.waits) for a in alternatives)
        lead = max(max(alternative.leads) for alternative in alternatives)
        self._latest = high + self._reach + lead
        if problem.cyclic:
            due = max(max(train.first_window[0], train.last_window[0]) for train in problem.trains)
            self._latest += due + self._stay + (high if fixed or problem.chains else 0)
            self._latest += high * (problem.periods - 1)
        self.model = self._variables()
        self._each_train_takes_one_path()
        self._dwells_and_windows_are_kept()
        self._chains_are_kept()
        self._times_repeat()
        self._like_trains_arrive_in_order()
        self._fixed_trains_keep_their_order()
        self._one_train_holds_a_cell_at_a_time(budget)
        self._objective()

    def _choices(self, train: int) -> list[int]:
        if self._fixed is not None and train < self._settled:
            return [int(self._fixed.choices[train])]
        return list(range(len(self._problem.kinds[self._problem.trains[train].kind])))

    def _events(self, train: int) -> range:
        return range(len(self._problem.kinds[self._problem.trains[train].kind][0].leads))

    def _chosen(self, train: int, measure: Any) -> Any:
        """The measure of whichever alternative the train takes."""
        kind = self._problem.kinds[self._problem.trains[train].kind]
        values = {choice: measure(kind[choice]) for choice in self._choices(train)}
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        return sum(value * self.model.takes[train, choice] for choice, value in values.items())

    def _variables(self) -> pyo.ConcreteModel:
        model, trains = pyo.ConcreteModel(), range(len(self._problem.trains))
        model.takes = pyo.Var(
            [(train, choice) for train in trains for choice in self._choices(train)], domain=pyo.Binary
        )
        model.time = pyo.Var(
            [(train, event) for train in trains for event in self._events(train)], bounds=(0, self._latest)
        )
        model.span = pyo.Var(domain=pyo.Integers if self._problem.cyclic else pyo.Reals, bounds=(self._low, self._high))
        model.order = pyo.VarList(domain=pyo.Binary)
        for rules in _RULES:
            model.add_component(rules, pyo.ConstraintList())
        return model

    def _each_train_takes_one_path(self) -> None:
        for train in range(len(self._problem.trains)):
            self.model.one_path.add(sum(self.model.takes[train, choice] for choice in self._choices(train)) == 1)

    def _dwells_and_windows_are_kept(self) -> None:
        time, add = self.model.time, self.model.dwells_and_windows.add
        for index, train in enumerate(self._problem.trains):
            events = self._events(index)
            for event in events:
                add(time[index, event] >= self._chosen(index, lambda a, e=event: a.leads[e]))
            for event in events[:-1]:
                wait = time[index, event + 1] - time[index, event]
                add(wait >= self._chosen(index, lambda a, e=event: a.waits[e][0]))
                add(wait <= self._chosen(index, lambda a, e=event: min(a.waits[e][1], self._latest)))
            for event, (earliest, latest) in ((0, train.first_window), (events[-1], train.last_window)):
                if (earliest, latest) != (0, NEVER):
                    add(time[index, event] >= earliest)
                    add(time[index, event] <= min(latest, self._latest))

    def _chains_are_kept(self) -> None:
        for chain in self._problem.chains:
            at = [
                self.model.time[t, 0] + (self._chosen(t, lambda a: a.entry) if chain.at_entry else 0)
                for t in chain.trains
            ]
            if self._problem.cyclic and not chain.at_entry:
                at.append(at[0] + self.model.span)
            for ahead, behind in pairwise(at):
                self.model.intervals.add(behind - ahead >= chain.least)
                if chain.most < NEVER:
                    self.model.intervals.add(behind - ahead <= chain.most)

    def _times_repeat(self) -> None:
        time, count = self.model.time, self._problem.trains_a_period
        for train, event in time:
            if train >= count:
                self.model.intervals.add(time[train, event] == time[train - count, event] + self.model.span)

    def _like_trains_arrive_in_order(self) -> None:
        chained = {train for chain in self._problem.chains for train in chain.trains}
        self._alike: dict[Train, list[int]] = defaultdict(list)
        for index, train in list(enumerate(self._problem.trains))[self._settled : self._problem.trains_a_period]:
            if index not in chained:
                self._alike[train].append(index)
        for trains in self._alike.values():
            for ahead, behind in pairwise(trains):
                self.model.like_trains_in_order.add(self.model.time[ahead, 0] <= self.model.time[behind, 0])

    def _fixed_trains_keep_their_order(self) -> None:
        if self._fixed is None or not self._settled:
            return
        problem, time = self._problem, self.model.time
        settled = replace(problem, trains=problem.trains[: self._settled], chains=())
        graph = order_graph(settled, self._fixed, self._fixed.value if problem.cyclic else None)
        for tail, head, length, laps, cell in zip(
            graph.tail, graph.head, graph.length, graph.laps, graph.cell, strict=True
        ):
            if cell >= 0 and (tail != head or laps):
                gap = time[divmod(head, graph.events)] - time[divmod(tail, graph.events)]
                self.model.kept_order.add(gap + int(laps) * self.model.span >= int(length))

    def _uses(self) -> Iterator[list[_Use]]:
        by_cell: dict[int, list[_Use]] = defaultdict(list)
        beyond = self._latest + self._reach
        for index, train in enumerate(self._problem.trains):
            offsets: dict[tuple[int, ...], dict[int, tuple[int, int]]] = defaultdict(dict)
            for choice in self._choices(index):
                path = self._problem.kinds[train.kind][choice]
                for number, (cell, first, start, last, end) in enumerate(path.holds):
                    key = cell, first, last, path.portion_of(number)
                    repeat = next(n for n in range(NEVER) if choice not in offsets[*key, n])
                    offsets[*key, repeat][choice] = (
                        -beyond if start == -FOREVER else start,
                        beyond if end == FOREVER else end,
                    )
            for (cell, first, last, portion, _), spans in offsets.items():
                takes = [self.model.takes[index, choice] for choice in spans]
                start, end = (
                    self.model.time[index, event] + _weighted(takes, [span[side] for span in spans.values()])
                    for side, event in enumerate((first, last))
                )
                always = len(spans) == len(self._choices(index))
                by_cell[cell].append(
                    _Use(index, portion, 1 if always else sum(takes), start, end, (first, last), spans)
                )
        return iter(by_cell.values())

    def _one_train_holds_a_cell_at_a_time(self, budget: Budget) -> None:
        for uses in self._uses():
            for use in uses if self._problem.cyclic else ():
                self.model.conflicts.add(
                    use.end - use.start
                    <= self._problem.periods * self.model.span + (self._latest + 2 * self._reach) * (1 - use.taken)
                )
            for one, other in combinations(uses, 2):
                if budget.expired():
                    return
                if other.train >= self._settled and (not one.is_with(other) or self._problem.cyclic):
                    self._keep_apart(one, other)

    def _keep_apart(self, one: _Use, other: _Use) -> None:
        """An option `(after, before)` puts `other` after that run of `one` and before that one. None is no limit."""
        model, periods = self.model, self._problem.periods
        period = periods * model.span
        widest = self._latest + sum(max(abs(x) for span in use.offsets.values() for x in span) for use in (one, other))
        if self._problem.cyclic:
            laps = widest // (periods * self._low) + 1
            options: list[tuple[int | None, int | None]] = [(lap, lap + 1) for lap in range(-laps, laps)]
            if one.is_with(other):
                options.append((-1, 1))
            widest += laps * periods * self._high
            picks = [model.order.add() for _ in options]
            model.conflicts.add(sum(picks) >= one.taken + other.taken - 1)
            idle = [1 - pick for pick in picks]
        else:
            options, picks = [(0, None), (None, 0)], [model.order.add()]
            self._pairs.append((one, other, picks[0]))
            unused = 2 - one.taken - other.taken
            idle = [1 - picks[0] + unused, picks[0] + unused]
        for (after, before), slack in zip(options, idle, strict=True):
            if after is not None:
                model.conflicts.add(one.end + after * period <= other.start + widest * slack)
            if before is not None:
                model.conflicts.add(other.end <= one.start + before * period + widest * slack)

    def _objective(self) -> None:
        model, trains = self.model, range(len(self._problem.trains))
        if self._problem.objective == "sum":
            total = sum(self._chosen(train, lambda a: a.constant) for train in trains)
            for train in trains:
                weights = self._problem.kinds[self._problem.trains[train].kind][0].weights
                total += sum(weight * model.time[train, event] for event, weight in enumerate(weights))
            model.objective = pyo.Objective(expr=total)
            return
        model.objective = pyo.Objective(expr=model.span)
        for train, event in model.time if self._problem.objective == "makespan" else ():
            tail = self._chosen(train, lambda a, e=event: max(a.tails[e], -self._latest))
            model.last_hold.add(model.time[train, event] + tail <= model.span)

    def offer(self, solution: Solution) -> None:
        """Set a warm start's choices, with its orders or, in a period, its times. HiGHS finds the rest."""
        source = list(range(len(solution.choices)))
        for trains in self._alike.values():
            for train, earlier in zip(trains, sorted(trains, key=lambda t: solution.times[t, 0]), strict=True):
                source[train] = earlier
        for (train, choice), takes in self.model.takes.items():
            takes.value = int(choice == solution.choices[source[train]])
        times, choices = solution.times[source].tolist(), solution.choices[source].tolist()
        for (train, event), time in self.model.time.items() if self._problem.cyclic else ():
            time.set_value(times[train][event], skip_validation=True)
        for one, other, pick in self._pairs:
            pick.value = int(_middle(one, times, choices) <= _middle(other, times, choices))

    def sketch(self) -> Solution:
        """The loaded solution, good enough to give the order. Its value is the period, if there is one."""
        return loaded_solution(self.model, self._problem)


def loaded_solution(model: pyo.ConcreteModel, problem: Problem) -> Solution:
    choices = np.zeros(len(problem.trains), np.int64)
    times = np.zeros((len(choices), max(len(kind[0].leads) for kind in problem.kinds)), np.int64)
    for (train, choice), takes in model.takes.items():
        choices[train] += choice * round(takes.value)
    for (train, event), time in model.time.items():
        # One rule for all, even at halves, keeps every whole-second gap.
        times[train, event] = int(time.value + 0.382)
    return Solution(choices, times, round(model.span.value or 0))


def _weighted(takes: list[Any], offsets: list[int]) -> Any:
    if len(set(offsets)) == 1:
        return offsets[0]
    return sum(offset * take for offset, take in zip(offsets, takes, strict=True))


def _middle(use: _Use, times: list[list[int]], choices: list[int]) -> int:
    return sum(times[use.train][event] for event in use.events) + sum(use.offsets.get(choices[use.train], ()))
