"""A small set of services and rules that cannot all be had. One is left out only where the rest is proven to clash."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from capkit.capacity.plan.bounds import Load
from capkit.capacity.plan.proof.prover import Prover
from capkit.capacity.plan.proof.tree import CANNOT_FIT
from capkit.capacity.plan.question import NO_OPTIONS, Question
from capkit.capacity.plan.station import together
from capkit.capacity.plan.trials import Trials
from capkit.capacity.plan.wording import OPTIONS, minute, relation_words, row, stay_words
from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.core.wording import counted, duration, some
from capkit.scheduling.service_rules import in_force, running, timed_event
from capkit.station.case import Case, Relation, Traffic
from capkit.station.formations.couplings import coupled_types

_WORK_ON_RULES = 5e6  # with no station to share, a contradiction shows at once or not at all


class Demand(NamedTuple):
    """A type's `trains`, its `interval` or its `minute`; a `relation`; or an `option`, by its name."""

    sort: str
    source: Traffic | Relation | str


class Clash(NamedTuple):
    demands: tuple[Demand, ...]
    words: tuple[str, ...]
    cause: str


def demands_of(question: Question) -> list[Demand]:
    mix, options = running(question.case), question.options
    return [
        *(Demand("trains", traffic) for traffic in sorted(mix, key=lambda traffic: -traffic.count)),
        *(Demand("option", name) for name in OPTIONS if getattr(options, name) != getattr(NO_OPTIONS, name)),
        *(Demand("relation", relation) for relation in in_force(question.case)),
        *(Demand("minute", traffic) for traffic in mix if traffic.at_s is not None),
        *(Demand("interval", traffic) for traffic in mix if traffic.every_s),
    ]


def _only(question: Question, kept: Sequence[Demand]) -> Question:
    case = question.case

    def has(sort: str, source: object) -> bool:
        return any(demand.sort == sort and demand.source is source for demand in kept)

    mix = tuple(
        replace(t, every_s=t.every_s if has("interval", t) else None, at_s=t.at_s if has("minute", t) else None)
        for t in case.traffic
        if has("trains", t)
    )
    given_up = {name: getattr(NO_OPTIONS, name) for name in OPTIONS if Demand("option", name) not in kept}
    relations = tuple(relation for relation in case.relations if has("relation", relation))
    return replace(question, case=replace(case, traffic=mix, relations=relations)).with_options(**given_up)


def _fewest(case: Case, demands: list[Demand], clashes: Callable[[list[Demand]], bool]) -> list[Demand]:
    """Leave out one after another. A type's rules go with its trains, and so do the types that it is coupled to."""
    for demand in list(demands):
        rest = [other for other in demands if other is not demand]
        types = {d.source.type for d in rest if d.sort == "trains" and isinstance(d.source, Traffic)}
        types -= _with_partners(case, _types_of(demand)) if demand.sort == "trains" else set()
        rest = [other for other in rest if _types_of(other) <= types]
        if len(rest) < len(demands) and types and clashes(rest):
            demands = rest
    return demands


def _with_partners(case: Case, types: Iterable[str]) -> set[str]:
    return {other for name in types for other in together(case, name)}


def _types_of(demand: Demand) -> set[str]:
    source = demand.source
    return set() if isinstance(source, str) else {source.type, getattr(source, "other_type", source.type)}


def require_no_contradiction(question: Question, budget: Budget) -> None:
    """Relations that rule each other out at any station are bad input."""
    case = question.case
    related = _with_partners(case, (name for r in in_force(case) for name in (r.type, r.other_type)))
    demands = [d for d in demands_of(question) if d.sort not in ("option", "minute") and _types_of(d) <= related]
    if len(in_force(case)) < 2 or (paths := question.station.paths) is None:
        return

    def clashes(kept: list[Demand]) -> bool:
        prover = Prover(paths, _only(question, kept).mapped.problem, 0, any_station=True)
        return prover.decide(0, _WORK_ON_RULES, budget) == CANNOT_FIT

    if clashes(demands):
        fewest = _fewest(case, demands, clashes)
        if sum(demand.sort == "relation" for demand in fewest) > 1:
            rules = "; ".join(_words(question, fewest))
            period = duration(question.period_s)
            raise InputError(f"These relations contradict each other at any station, in a period of {period}: {rules}.")


def find_clash(question: Question, binding: Sequence[str], budget: Budget, work: float, in_any_periods: bool) -> Clash:
    """The whole is proven not to fit, and so are the `binding` types alone, if there are any."""
    types = _with_partners(question.case, binding)
    demands = [demand for demand in demands_of(question) if not binding or _types_of(demand) <= types]
    trials, share, cause = Trials(budget, work), min(0.5, 4 / len(demands)), ""

    def clashes(kept: list[Demand]) -> bool:
        if not trials.may_go_on:
            return False
        outcome = trials.run(_only(question, kept), share)
        return outcome.never_fits(budget) if in_any_periods else outcome.is_ruled_out

    demands = _fewest(question.case, demands, clashes)
    load = Load(_only(question, demands).case)
    if load.of_cells(0, 0, budget) < 0 and load.cells:
        cause = f"On {some(load.cells, 6)} these trains need at least {duration(load.needed_s)} in each period."
    return Clash(tuple(demands), _words(question, demands), cause)


def _words(question: Question, demands: Sequence[Demand]) -> tuple[str, ...]:
    """A phrase for each service with its rules, then for each relation and option."""
    case, phrases = question.case, []
    for sort, source in sorted(demands, key=lambda demand: demand.sort == "option"):
        if isinstance(source, Relation):
            phrases.append(relation_words(source) + row(source.place))
        elif isinstance(source, str):
            phrases.append(OPTIONS[source].format(step_s=question.options.step_s))
        elif sort == "trains":
            parts = [f"{counted(source.count, 'train')} of {source.type}"]
            if Demand("interval", source) in demands:
                parts.append(f"every {duration(source.every_s or 0)}")
            if Demand("minute", source) in demands:
                verb = "arriving" if timed_event(case, source.type) == "arrival" else "leaving"
                parts.append(f"{'one ' if source.count > 1 else ''}{verb} at {minute(source.at_s or 0)}")
            if len(parts) > 1 and source.tolerance_s:
                parts.append(f"give or take {duration(source.tolerance_s)}")
            stay = "coupled" if source.type in coupled_types(case) else stay_words(case.type_by_name[source.type])
            phrases.append(", ".join([*parts, stay]) + row(source.place))
    return tuple(phrases)
