"""Solve layouts side by side, with results that cannot contradict each other, and bracket the gain between two."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from capkit.capacity.compress import findings
from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.question import Question
from capkit.capacity.compress.study import compress_within, question_of
from capkit.core.budget import Budget
from capkit.core.workers import together
from capkit.scheduling.solve import prepare
from capkit.station.case import Case


class Gain(NamedTuple):
    """The estimate from two timetables, and the proven limits of the gain between the best two. None where unknown."""

    gain: float | None = None
    gain_low: float | None = None
    gain_high: float | None = None

    @property
    def is_open(self) -> bool:
        """Whether there is an interval, and it leaves open which of the two is better."""
        low, high = self.gain_low, self.gain_high
        return low is not None and high is not None and low <= 0 <= high and low < high

    def interval(self) -> str:
        """Rounded outward, so that the printed interval is proven too."""
        low, high = math.floor(1000 * (self.gain_low or 0) + 1e-9), math.ceil(1000 * (self.gain_high or 0) - 1e-9)
        return f"{low / 1000:.1%} and {high / 1000:.1%}"


def includes(larger: Case, smaller: Case) -> bool:
    """Whether every timetable of `smaller` is one of `larger`, and takes no longer there. Each has one scheme."""
    return _includes(Question(larger), Question(smaller))


def spread[Item, Found](
    solve: Callable[[Item, Budget], Found],
    items: Sequence[Item],
    budget: Budget,
    work: float = 1.0,
    watch: Callable[[int], None] = lambda done: None,
) -> list[Found]:
    """Solve the items side by side. Each has its share of the workers, and of the time or else so much `work`.

    `watch` hears how many are done.
    """
    at_once, done = min(budget.workers, len(items)), []

    def run(place: int) -> Found:
        part = budget.share(1 / math.ceil((len(items) - place) / at_once), work)
        part.workers = budget.workers // at_once
        found = solve(items[place], part)
        done.append(place)
        return found

    return together([partial(run, place) for place in range(len(items))], budget, lambda: watch(len(done)))


def reseeded(budget: Budget, step: int) -> Budget:
    """The rest of the budget, for a search with another seed."""
    part = budget.share(1)
    part.seed = (budget.seed + step) % 2**31
    return part


def smallest_first[Name, Found](
    solve: Callable[[Name, dict[Name, Found], Budget], Found],
    stations: Mapping[Name, Case],
    budget: Budget,
    known: Mapping[Name, Found] | None = None,
) -> dict[Name, Found]:
    """Solve each station that is not `known`, given the answers of those that it includes.

    Stations that need not wait for each other are solved side by side.
    """
    questions = {name: Question(case) for name, case in stations.items()}
    below = {name: [n for n in stations if _includes(own, questions[n])] for name, own in questions.items()}
    order, found = sorted(stations, key=lambda name: len(below[name])), dict(known or {})

    def after_the_smaller(name: Name, part: Budget) -> Found:
        return solve(name, {other: found[other] for other in below[name] if other in found}, part)

    while waiting := [name for name in order if name not in found]:
        ready = [name for place, name in enumerate(waiting) if set(waiting[:place]).isdisjoint(below[name])]
        found.update(zip(ready, spread(after_the_smaller, ready, budget.share(len(ready) / len(waiting))), strict=True))
    return {name: found[name] for name in stations}


def larger_than(name: str, stations: Mapping[str, Case]) -> list[str]:
    """The stations that include this one, which is among them. What is proven of those holds for it too."""
    return [other for other, case in stations.items() if other == name or includes(case, stations[name])]


def _includes(larger: Question, smaller: Question) -> bool:
    return larger.counts == smaller.counts and larger.allows(smaller)


def questions_of(
    stations: Sequence[Case], *, objective: str = "occupation", cyclic: bool | None = None, **rules: Any
) -> list[Question]:
    """One question put to each station. By default it is cyclic if any of them has a period."""
    if cyclic is None:
        cyclic = objective == "occupation" and any(station.period_s for station in stations)
    return [question_of(station, objective, cyclic, **rules) for station in stations]


def answered(question: Question, budget: Budget, **options: Any) -> Compression:
    rules = {name: getattr(question, name) for name in ("objective", "cyclic", "buffer_s", "periods")}
    return compress_within(question.case, budget, **rules, **options)


def compress_together(
    stations: Sequence[Case],
    budget: Budget,
    *,
    starts: Sequence[Compression | None] = (),
    remember: bool = True,
    method: str = "auto",
    progress: bool | None = False,
    **options: Any,
) -> list[Compression]:
    """One result for each station, within one budget. The order in which they are given changes no result.

    `starts` has an earlier result for each; one that answers the same question is kept. Unless `remember` is off, a run
    of reports gives what it has found already, and keeps what is found here.
    """
    questions = questions_of(stations, **options)
    given = dict(enumerate(starts))
    found: dict[int, Compression] = {}
    for place, question in enumerate(questions):
        start = given.get(place)
        if start is not None and start.question.is_same(question):
            found[place] = replace(start, case=question.case)
        elif remember and (known := findings.recall(question, method, budget.share(1 / len(stations)))):
            found[place] = known
    if len(found) < len(stations):
        prepare(method, min(station.trains for station in stations), budget)

    def compressed(place: int, smaller: dict[int, Compression], part: Budget) -> Compression:
        question = questions[place]
        for twin in smaller.values():
            if question.is_same(twin.question):
                return replace(twin, case=question.case)
        timetabled = (result for result in smaller.values() if result.value is not None)
        has_the_bar = place == 0 or part.workers == budget.workers  # several at once would garble each other
        start = given.get(place) or min(timetabled, key=lambda result: result.value or 0, default=None)
        return answered(question, part, start=start, method=method, progress=progress if has_the_bar else False)

    found = smallest_first(compressed, dict(enumerate(stations)), budget, found)
    # Each tries every better timetable, so that a gain is never mere luck.
    results = findings.shared(list(found.values()), try_all=True)
    return findings.settle(results) if remember else results


def gain(first: Compression, second: Compression, *, as_searched: bool = False) -> Gain:
    """How much more capacity the second has. With the same trains and hours that is value / value - 1.

    There is none where fixed times set either's occupation. Periods of different lengths are compared by the hour.
    Its limits hold however many periods the tracks take to come round, or `as_searched` for these results' number.
    """
    if first.fixed or second.fixed:
        return Gain()
    scale = second.trains / first.trains
    if first.case.period_s is None and second.case.period_s is None:
        scale = second.trains * second.case.operating_s / (first.trains * first.case.operating_s)

    least, other_least = (each.bound if as_searched else each.any_periods_bound for each in (first, second))
    low, high = ratio(least, second.value, scale), ratio(first.value, other_least, scale)
    if low is not None and _includes(second.question, first.question):
        low = max(low, scale - 1)
    if high is not None and _includes(first.question, second.question):
        high = min(high, scale - 1)
    return Gain(ratio(first.value, second.value, scale), low, high)


def ratio(above: float | None, below: float | None, scale: float = 1) -> float | None:
    """By what fraction one exceeds the other."""
    return scale * above / below - 1 if above is not None and below else None
