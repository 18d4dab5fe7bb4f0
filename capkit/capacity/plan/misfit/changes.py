"""The least change found that makes a service fit. Each one that is named has a checked timetable."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from capkit.capacity.plan.misfit.clash import Demand, demands_of
from capkit.capacity.plan.question import NO_OPTIONS, Question
from capkit.capacity.plan.station import Station, together
from capkit.capacity.plan.trials import Trials
from capkit.capacity.plan.wording import OPTIONS, minute, relation_words, row
from capkit.core.budget import Budget
from capkit.core.wording import counted, duration
from capkit.scheduling.service_rules import running, timed_event
from capkit.station.case import TIMETABLE_COLUMNS, Case, Relation, Stop, Traffic

_MOST_NAMED = 3
_FEW_PARTS = 2  # a change of more parts than this comes after the simple ones, however small it is
_SHARE_A_TRIAL = 0.04  # of what is left
_DWELLS = ("shorter", "longer")
_COST = {"option": 1, "trains": 2}  # any number of seconds is a smaller change than these


class Lever(NamedTuple):
    """Something that can give, by up to `most` seconds or trains. The `place` tells equal rows apart."""

    sort: str
    source: Traffic | Relation | str
    most: int
    place: int = 0


class Change(NamedTuple):
    """With this change, which `words` describe, the trains of `case` fit as in `timetable`."""

    words: str
    case: Case
    timetable: pd.DataFrame


Amounts = Mapping[Lever, int]


def least_changes(question: Question, clash: Sequence[Demand], budget: Budget, work: float) -> list[Change]:
    """Single changes to the clash, the smallest first. If none of seconds will do, also several together."""
    trials, case = Trials(budget, work), question.case
    mender, every = _Mender(question, trials), demands_of(question)
    levers = sorted(_levers(case, clash or every), key=lambda lever: (lever.sort in _DWELLS, lever.sort == "trains"))
    busiest = sorted((lever for lever in levers if lever.sort == "trains"), key=lambda lever: -lever.most)[:2]
    levers = list(dict.fromkeys([*busiest, *levers]))
    found: list[tuple[Amounts, pd.DataFrame]] = []
    for lever in levers:
        if trials.left < (0.3 if found else 0.5) * work:
            break
        if (timetable := mender.fit({lever: lever.most}, None)) is not None:
            found.append(mender.lessened({lever: lever.most}, lever, timetable))
    if all(_size(amounts)[0] for amounts, _ in found):
        found += mender.together([lever for lever in _levers(case, every) if lever.sort not in _DWELLS])
    found.sort(key=lambda pair: (sum(map(bool, pair[0].values())) > _FEW_PARTS, _size(pair[0])))
    changes = (_checked(question, amounts, timetable) for amounts, timetable in found[: _MOST_NAMED + 1])
    return list({change.words: change for change in changes if change.words}.values())[:_MOST_NAMED]


def _size(amounts: Amounts) -> tuple[int, ...]:
    return tuple(sum(n for lever, n in amounts.items() if _COST.get(lever.sort, 0) == cost) for cost in (2, 1, 0))


def _levers(case: Case, demands: Sequence[Demand]) -> Iterator[Lever]:
    period_s = int(case.available_s)
    for sort, source in demands:
        if isinstance(source, str):
            yield Lever(sort, source, 1)
        elif isinstance(source, Relation):
            place = next(n for n, relation in enumerate(case.relations) if relation is source)
            yield Lever("later", source, period_s, place)
            if source.least_s:  # a connection cannot leave before its feeder arrives
                yield Lever("sooner", source, source.least_s if source.least_s > 0 else period_s, place)
        elif sort != "trains":
            yield Lever(sort, source, period_s // 2 if sort == "minute" else (source.every_s or 0) // 2)
        elif len(group := _running_together(case, source.type)) > 1:
            if source is group[0]:
                yield Lever(sort, source, math.gcd(*(traffic.count for traffic in group)))
        else:
            yield Lever(sort, source, source.count)
            stops = case.type_by_name[source.type].stops
            if half_s := max(stop.min_dwell_s for stop in stops) // 2:
                yield Lever("shorter", source, half_s)
            if any(stop.max_dwell_s for stop in stops):
                yield Lever("longer", source, period_s // 4)


def _running_together(case: Case, name: str) -> list[Traffic]:
    return [traffic for traffic in running(case) if traffic.type in together(case, name)]


def _changed(question: Question, amounts: Amounts) -> Question:
    case, options = question.case, question.options
    mix, relations, types = {t.type: t for t in case.traffic}, list(case.relations), dict(case.type_by_name)
    for (sort, source, most, place), amount in ((lever, amount) for lever, amount in amounts.items() if amount):
        if isinstance(source, str):
            options = replace(options, **{source: getattr(NO_OPTIONS, source)})
        elif isinstance(source, Relation):
            limit = {"least_s": source.least_s - amount} if sort == "sooner" else {"most_s": source.most_s + amount}
            relations[place] = replace(relations[place], **limit)  # type: ignore[arg-type]
        elif sort == "minute":
            options = replace(options, minute_give_s={**options.minute_give_s, source.type: amount})
        elif sort == "interval":
            mix[source.type] = replace(mix[source.type], tolerance_s=source.tolerance_s + amount)
        elif sort == "trains":
            for own in _running_together(case, source.type):
                count, period_s = own.count // most * (most - amount), question.period_s
                even = own.every_s and count and period_s % (count * options.step_s) == 0
                mix[own.type] = replace(mix[own.type], count=count, every_s=period_s // count if even else None)
        else:
            stops = tuple(_stretched(stop, sort, amount) for stop in types[source.type].stops)
            types[source.type] = replace(types[source.type], stops=stops)
    changed = replace(case, traffic=tuple(mix.values()), relations=tuple(relations), train_types=tuple(types.values()))
    return Question(question.station if changed.train_types == case.train_types else Station(changed), changed, options)


def _stretched(stop: Stop, sort: str, seconds: int) -> Stop:
    if sort == "shorter":
        return replace(stop, min_dwell_s=max(stop.min_dwell_s - seconds, stop.min_dwell_s // 2))
    return replace(stop, max_dwell_s=stop.max_dwell_s and stop.max_dwell_s + seconds)


class _Mender:
    def __init__(self, question: Question, trials: Trials) -> None:
        self._question, self._trials = question, trials

    def fit(self, amounts: Amounts, start: pd.DataFrame | None) -> pd.DataFrame | None:
        if not self._trials.may_go_on:
            return None
        changed = _changed(self._question, amounts)
        if not changed.case.trains:
            return pd.DataFrame(columns=list(TIMETABLE_COLUMNS))
        start = None if start is None or start.empty else start
        return self._trials.run(changed, _SHARE_A_TRIAL, start=start, prove=False).timetable()

    def lessened(self, amounts: Amounts, lever: Lever, timetable: pd.DataFrame) -> tuple[Amounts, pd.DataFrame]:
        """With this lever giving as little as it can. It is known not to do without."""
        failed = 0
        while amounts[lever] - failed > 1:
            less = {**amounts, lever: (amounts[lever] + failed) // 2}
            if (found := self.fit(less, timetable)) is None:
                failed = less[lever]
            else:
                amounts, timetable = less, found
        return amounts, timetable

    def together(self, levers: list[Lever]) -> list[tuple[Amounts, pd.DataFrame]]:
        """Let every rule give, take trains away until they fit, then take back all that is not needed."""
        amounts: Amounts = {lever: 0 if lever.sort == "trains" else lever.most for lever in levers}
        # What is taken back first is likeliest to stay: small services before large, and intervals before minutes.
        trains = [lever for lever in reversed(levers) if lever.sort == "trains"]
        rules = [lever for lever in reversed(levers) if lever.sort != "trains"]
        while (timetable := self.fit(amounts, None)) is None:
            if all(amounts[lever] >= lever.most - 1 for lever in trains):
                return []
            amounts = {**amounts, **{lever: (amounts[lever] + lever.most) // 2 for lever in trains}}
        for costly in (trains, sorted(rules, key=lambda lever: lever.sort != "option")):
            for lever in (lever for lever in costly if amounts[lever]):
                if (found := self.fit({**amounts, lever: 0}, timetable)) is not None:
                    amounts, timetable = {**amounts, lever: 0}, found
            for lever in costly:
                amounts, timetable = self.lessened(amounts, lever, timetable)
        return [(amounts, timetable)]


def _checked(question: Question, amounts: Amounts, timetable: pd.DataFrame) -> Change:
    """A minute that may give becomes the minute at which the train then arrives."""
    case, eased = question.case, _changed(question, amounts)
    mix, period_s = {traffic.type: traffic for traffic in eased.case.traffic}, question.period_s
    for name in eased.options.minute_give_s.keys() & set(timetable["type"]):
        trains = timetable[timetable["type"] == name].groupby("train")
        times = trains["arrival_s"].first() if timed_event(case, name) == "arrival" else trains["departure_s"].last()
        at_s, give_s = mix[name].at_s or 0, mix[name].tolerance_s
        off_s = min(((time_s - at_s + period_s // 2) % period_s - period_s // 2 for time_s in times), key=abs)
        mix[name] = replace(mix[name], at_s=(at_s + off_s - max(-give_s, min(off_s, give_s))) % period_s)
    changed = replace(eased.case, traffic=tuple(mix.values()))
    phrases = (_words(case, changed, lever, amount) for lever, amount in amounts.items() if amount)
    words = ", and ".join(dict.fromkeys(filter(None, phrases)))
    return Change(words, changed, replace(eased, case=changed).checked(timetable, 0))


def _words(case: Case, changed: Case, lever: Lever, amount: int) -> str:
    sort, source = lever.sort, lever.source
    if isinstance(source, str):
        return "give up " + OPTIONS[source].replace("steps of {step_s} s", "whole steps")
    if isinstance(source, Relation):
        return f"allow that {relation_words(changed.relations[lever.place])}{row(source.place)}"
    new, name = next(traffic for traffic in changed.traffic if traffic.type == source.type), source.type
    if sort == "trains":
        spacing = f", every {duration(new.every_s)}" if new.every_s else ", at any interval" if source.every_s else ""
        fewer = f"run {counted(new.count, 'train')} of {name} in place of {source.count}{spacing}"
        partners = ", with the trains that they are coupled to" if len(together(case, name)) > 1 else ""
        return (fewer if new.count else f"leave out {name}") + row(source.place) + partners
    if sort == "minute":
        moved = f"move {name} from {minute(source.at_s or 0)} to {minute(new.at_s or 0)}{row(source.place)}"
        return moved if new.at_s != source.at_s else ""
    if sort == "interval":
        return f"give {name} a tolerance of {duration(new.tolerance_s)}{row(source.place)}" if new.count else ""
    return f"let {name} stay {duration(amount)} {sort}{row(case.type_by_name[name].place)}"
