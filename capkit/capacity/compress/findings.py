"""One figure for one question: results share a stricter question's timetable, and a looser one's bound.

A run of reports keeps its `Findings` from one notebook to the next. Elsewhere, results are shared within one study.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.question import Question
from capkit.core.budget import Budget
from capkit.core.errors import RejectedTimetable
from capkit.station.case import Case
from capkit.station.checker import objective_value, violations
from capkit.station.formations.links import connected, links
from capkit.station.holds import rows_by_train

_NEARLY = 0.8  # of a time limit: shares of one are never quite equal


def shared(results: Sequence[Compression], *, try_all: bool = False, settled: int = 0) -> list[Compression]:
    """The results, none of which is now worse than a stricter one or less proven than a looser one.

    With `try_all`, a better timetable is tried even where it need not be valid. The first `settled` agree already.
    """
    found, questions = list(results), [result.question for result in results]
    places = range(len(found))
    changed = set(places[settled:])
    while changed:
        pairs = [(a, b) for a in places for b in (places if a in changed else sorted(changed)) if a != b]
        changed = set()
        for taker, giver in pairs:
            own, other = found[taker], found[giver]
            if _is_shorter(other, own) and (try_all or questions[taker].allows(questions[giver])):
                own = _with_timetable_of(own, other)
            if _proves_more(other, own) and questions[giver].allows(questions[taker]):
                own = with_proof_of(own, other)
            if own is not found[taker]:
                found[taker] = own
                changed.add(taker)
    return found


def with_proof_of(result: Compression, looser: Compression) -> Compression:
    if not _proves_more(looser, result):
        return result
    bounds = (result.any_periods_bound, looser.any_periods_bound)
    result = replace(result, any_periods_bound=None if None in bounds else max(filter(None, bounds), default=0))
    if looser.infeasible:
        return _narrowed(replace(result, infeasible=True, bound=None))
    if looser.binding_s > result.binding_s:
        result = replace(result, binding=looser.binding, binding_types=looser.binding_types, binding_s=looser.binding_s)
    return _narrowed(replace(result, bound=max(looser.bound or 0, result.bound or 0)))


def _is_shorter(other: Compression, result: Compression) -> bool:
    return other.value is not None and (result.value is None or other.value < result.value)


def _proves_more(other: Compression, result: Compression) -> bool:
    stronger = (other.bound or 0) > (result.bound or 0) or other.binding_s > result.binding_s
    stronger |= (other.any_periods_bound or 0) > (result.any_periods_bound or 0)
    return not result.infeasible and (other.infeasible or stronger)


def _with_timetable_of(result: Compression, other: Compression) -> Compression:
    """Take the other's timetable, less its last trains where it has too many, if the checker passes it here."""
    case, timetable = _with_slack_stated(result.case), other.timetable
    if (
        timetable is None
        or other.periods != result.periods
        or not {*timetable["route_in"], *timetable["route_out"]} <= {"", *case.route_by_name}
    ):
        return result
    timetable = _first_trains(timetable, result.question)
    if violations(
        case, timetable, period_s=other.period_s, periods=other.periods, buffer_s=result.buffer_s, whole_mix=True
    ):
        return result
    value = other.period_s or objective_value(case, timetable, result.objective)
    if result.value is not None and result.value <= value:
        return result
    occupation_s = other.period_s or objective_value(case, timetable, "occupation")
    notes = () if result.value is None else result.notes
    return _narrowed(replace(result, value=value, timetable=timetable, occupation_s=occupation_s, notes=notes))


def _with_slack_stated(case: Case) -> Case:
    """Where a stop gives no slack, the checker allows any. But solvers add none, and the bounds rest on that."""
    kinds = (
        replace(kind, stops=tuple(replace(stop, slack_s=stop.slack_s or 0) for stop in kind.stops))
        for kind in case.train_types
    )
    return replace(case, train_types=tuple(kinds))


def _first_trains(timetable: pd.DataFrame, question: Question) -> pd.DataFrame:
    """As many of each type, or of each formation, as the question has."""
    first = timetable.sort_values("arrival_s", kind="stable").drop_duplicates("train")
    types = dict(zip(first["train"], first["type"], strict=True))
    linked = links(rows_by_train(timetable)) if question.case.couplings else []
    room, kept = {tuple(sorted(group)): count * question.periods for group, count in question.groups.items()}, []
    for trains in connected([*((train, train) for train in types), *linked]):
        group = tuple(sorted(types[train] for train in trains))
        room[group] = room.get(group, 0) - 1
        if room[group] >= 0:
            kept += trains
    return timetable[timetable["train"].isin(kept)].reset_index(drop=True)


def _narrowed(result: Compression) -> Compression:
    if result.value is not None and (result.bound is None or result.bound > result.value):
        raise RejectedTimetable(f"A checked timetable of {result.value} contradicts the bound, {result.bound}.")
    now = pd.DataFrame([(result.elapsed_s, result.value, result.bound)], columns=result.history.columns)
    return replace(result, history=pd.concat([result.history.astype(float), now.astype(float)], ignore_index=True))


@dataclass
class Findings:
    """The best answer to each question so far, apart for each seed and method.

    `told` has the last figures of each answer that each `reader` was given. Once `final`, the answers stand.
    """

    answers: dict[tuple[int, str], list[Compression]] = field(default_factory=dict)
    told: dict[str, dict[tuple[tuple[int, str], int], tuple[object, ...]]] = field(default_factory=dict)
    reader: str = ""
    final: bool = False

    def recall(self, question: Question, method: str, budget: Budget) -> Compression | None:
        known = self.answers.get((budget.seed, method), [])
        place = _place_of(question, known)
        if place is None or not (self.final or _is_thorough(known[place], budget)):
            return None
        self._tell((budget.seed, method), place)
        return _as_asked(known[place], question)

    def settle(self, results: Sequence[Compression]) -> list[Compression]:
        """Take in results of one seed and method, and give back the best that is known of each."""
        key = results[0].budget.seed, results[0].method
        known = self.answers.setdefault(key, [])
        merged = shared([*known, *results], settled=len(known))
        if not self.final:
            known[:] = merged[: len(known)]
        settled = []
        for result in merged[-len(results) :]:
            place = _place_of(result.question, known)
            if place is None:
                place = len(known)
                known.append(result)
            elif not self.final and not _is_thorough(known[place], result.budget):
                known[place] = result
            self._tell(key, place)
            settled.append(_as_asked(known[place], result.question))
        return settled

    def take_in(self, other: Findings) -> None:
        """What another reader has found meanwhile, and what it was told."""
        self.reader = ""
        for known in filter(None, other.answers.values()):
            self.settle(known)
        for (key, place), figures in other.told.get(other.reader, {}).items():
            own = _place_of(other.answers[key][place].question, self.answers[key])
            assert own is not None
            self.told.setdefault(other.reader, {})[key, own] = figures

    def is_outdated(self, reader: str) -> bool:
        """Whether a figure that this reader was given has been bettered since."""
        told = self.told.get(reader, {})
        return any(_figures(self.answers[key][place]) != figures for (key, place), figures in told.items())

    def _tell(self, key: tuple[int, str], place: int) -> None:
        self.told.setdefault(self.reader, {})[key, place] = _figures(self.answers[key][place])


def _figures(answer: Compression) -> tuple[object, ...]:
    return answer.value, answer.bound, answer.binding


def _place_of(question: Question, known: Sequence[Compression]) -> int | None:
    return next((place for place, answer in enumerate(known) if question.is_same(answer.question)), None)


def _is_thorough(answer: Compression, asked: Budget) -> bool:
    had = answer.budget
    if answer.status in ("optimal", "infeasible"):
        return True
    if had.time_limit is None or asked.time_limit is None:
        return had.timed == asked.timed and had.effort >= asked.effort
    return had.time_limit >= _NEARLY * asked.time_limit


def _as_asked(answer: Compression, question: Question) -> Compression:
    """A copy, so that the tables that a reader draws from it are not kept."""
    return replace(answer, case=question.case)


_kept: list[Findings] = []


def keep(findings: Findings | None) -> None:
    """From now on, let this process's studies use and add to these findings."""
    _kept[:] = [] if findings is None else [findings]


def are_kept() -> bool:
    return bool(_kept)


def recall(question: Question, method: str, budget: Budget) -> Compression | None:
    """An answer that was found earlier in this run of reports, with no less work."""
    return _kept[0].recall(question, method, budget) if _kept else None


def settle(results: Sequence[Compression]) -> list[Compression]:
    """Results of one seed and method, shared with each other and with those of this run of reports."""
    return _kept[0].settle(results) if _kept and results else shared(results)
