"""What each scheme does for one repeating service: its buffer, its spare paths, and its minutes of delay."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.capacity.plan.answer import Plan, with_proof_of
from capkit.capacity.plan.question import Question, require_plannable
from capkit.capacity.plan.solve import default_work
from capkit.capacity.plan.spare import SparePaths, spare_paths_within
from capkit.capacity.plan.station import Station
from capkit.capacity.plan.study import plan_within
from capkit.capacity.plan.trials import Trials
from capkit.capacity.works import without_works
from capkit.core.brief import Figure, side_by_side
from capkit.core.budget import Budget
from capkit.core.errors import InputError, did_you_mean, require_number
from capkit.core.limits import MOST_PERIODS_TRIED
from capkit.core.wording import coming_round, duration
from capkit.decisions.side_by_side import includes, larger_than, reseeded, smallest_first, spread
from capkit.station.case import Case
from capkit.timetables.delays.ranking import Punctuality
from capkit.timetables.delays.schemes import hours_of, punctuality

# Shares of a time limit that is left, and of the counted work of `plan`.
_PLANS, _SPARE = (0.5, 0.5), (0.3, 0.25)
_MORE_PERIODS = 0.25  # likewise, for each further number of periods that is tried
_LEAST_S, _LEAST_WORK = 0.03, 0.003  # of a trial
_DISPATCHED_DAYS = 20  # for each timetable, since a dispatched day takes far longer to simulate
_DELAY_OPTIONS = (
    "entry_delay_s",
    "dwell_delay_s",
    "delayed_share",
    "measured_delays",
    "on_time_s",
    "priorities",
    "days",
)
_DELAY_COLUMNS = ("delay_min", "delay_min_low", "delay_min_high", "punctuality", "punctuality_low", "punctuality_high")
SERVICE_COLUMNS = (
    "scheme",
    "trains",
    "buffer_s",
    "buffer_bound_s",
    "spare_paths",
    "spare_paths_bound",
    "path_type",
    *_DELAY_COLUMNS,
    "periods",
)


class Interval(NamedTuple):
    found: float
    low: float
    high: float

    @property
    def may_be_none(self) -> bool:
        return self.low <= 0 <= self.high

    def without_noise(self) -> Interval:
        """With an estimate of 0, if the difference cannot be told from none."""
        return self._replace(found=0) if self.may_be_none else self


def difference(first: Case, other: Case, own: tuple[float, float], others: tuple[float, float]) -> Interval:
    """How much more the other layout has, within proven limits. Each has a figure that was found, and its bound."""
    low, high = others[0] - own[1], others[1] - own[0]
    if includes(other, first):
        low = max(low, 0)
    if includes(first, other):
        high = min(high, 0)
    return Interval(others[0] - own[0], low, high)


@dataclass(frozen=True)
class Terms:
    """Spare paths are of `path_type`, and keep `buffer_s`. `delays` has keywords of `punctuality`.

    The service runs for so many `hours` a day, which may be `assumed`.
    """

    path_type: str | None
    buffer_s: int
    dispatch: bool
    delays: Mapping[str, Any]
    hours: float
    assumed: bool


def terms_of(
    case: Case, path_type: str | None, buffer_s: int, dispatch: bool, delays: Any, hours: float | None = None
) -> Terms:
    if not isinstance(dispatch, bool):
        raise InputError(f"dispatch is {dispatch!r}, but must be True or False.")
    if delays is not None and not isinstance(delays, Mapping):
        raise InputError(f'delays is {delays!r}, but must be a dictionary such as {{"entry_delay_s": 90}}.')
    for name in (name for name in delays or () if name not in _DELAY_OPTIONS):
        known = ", ".join(_DELAY_OPTIONS)
        raise InputError(f'delays has "{name}", but takes only {known}.{did_you_mean(name, _DELAY_OPTIONS)}')
    if path_type is not None and (not isinstance(path_type, str) or path_type not in case.type_by_name):
        raise InputError(
            f'path_type: the case has no train type "{path_type}".{did_you_mean(path_type, case.type_by_name)}'
        )
    length = hours_of(case) if hours is None else require_number("hours_a_day", hours, most=24, above=True)
    keywords = {"days": _DISPATCHED_DAYS} if dispatch else {}
    return Terms(path_type, buffer_s, dispatch, keywords | dict(delays or {}), min(length, 24), hours is None)


@dataclass(frozen=True, eq=False)
class Service:
    """`spare` has the paths found and their proven limit, where a plan keeps the buffer.

    Bounds hold for the number of periods in which a plan's tracks come round. Those of the paths hold for any number,
    but in the schemes `with_fewer_proofs`.
    """

    plans: dict[str, Plan]
    terms: Terms
    spare: dict[str, tuple[int, int | None]] = field(default_factory=dict)
    with_fewer_proofs: frozenset[str] = frozenset()
    delays: Punctuality | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def figures(self) -> dict[str, dict[str, Any]]:
        rows = [] if self.delays is None else self.delays.table.replace([np.inf, np.nan], None).to_dict("records")
        simulated = {row["scheme"]: row for row in rows if None not in row.values()}
        return {
            name: {"trains": plan.case.trains, "buffer_s": plan.value, "buffer_bound_s": plan.bound}
            | dict(zip(("spare_paths", "spare_paths_bound"), self.spare.get(name, (None, None)), strict=True))
            | {"path_type": self.terms.path_type if name in self.spare else None}
            | {column: simulated.get(name, {}).get(column) for column in _DELAY_COLUMNS}
            | {"periods": plan.periods}
            for name, plan in self.plans.items()
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        table = pd.DataFrame([{"scheme": name} | own for name, own in self.figures.items()], columns=SERVICE_COLUMNS)
        return table.astype(dict.fromkeys(SERVICE_COLUMNS[1:6], "Int64") | dict.fromkeys(_DELAY_COLUMNS, float))

    def saving(self, first: str, other: str) -> Interval | None:
        """The minutes of delay a day that `other` saves, on the same days, with its confidence interval."""
        if self.delays is None or any(self.figures.get(name, {}).get("delay_min") is None for name in (first, other)):
            return None
        if any(self.delays.samples[name].related for name in (first, other)):
            return None
        return Interval(*map(float, self.delays.difference(first, other, "delay_min")))

    def buffers(self) -> Figure:
        return side_by_side("Buffer between trains", {n: (p.value, p.bound) for n, p in self.plans.items()}, duration)

    def paths(self) -> list[Figure]:
        label = f"Spare {self.terms.path_type} paths"
        return [side_by_side(label, self.spare)] if self.spare else []

    def on_time(self) -> list[Figure]:
        shares = {
            name: f"{share:.0%}" for name, own in self.figures.items() if (share := own["punctuality"]) is not None
        }
        return [Figure("Trains on time", shares, "simulated")] if shares else []

    def reasons(self, first: str, *others: str) -> list[str]:
        """Where the service does not fit, and what the others do for its delays."""
        lines = [f"On {n} the service {plan.fit_in_words()}." for n, plan in self.plans.items() if plan.value is None]
        for other in others:
            if (saving := self.saving(first, other)) is None:
                continue
            least, most = sorted((abs(saving.low), abs(saving.high)))
            amount = f"about {abs(saving.found):,.0f} minutes of delay a day ({least:,.0f} to {most:,.0f})"
            change = f"saves {amount}" if saving.found > 0 else f"adds {amount}"
            lines.append(
                f"Against {first}, {other} {'makes no clear change in delay' if saving.may_be_none else change}."
            )
        return lines

    def caveats(self) -> list[str]:
        if self.delays and any(sample.related for sample in self.delays.samples.values()):
            return ["Too few independent timetables were found to compare delays. Search for longer.", *self.notes]
        return list(self.notes)

    def assumed(self) -> list[str]:
        phrases = [
            coming_round(plan.periods)
            for name, plan in self.plans.items()
            if plan.value is not None
            and (plan.periods > 1 or name in self.with_fewer_proofs or plan.bound != plan.any_periods_bound)
        ]
        if len(set(phrases)) > 1:
            phrases = ["tracks come round as in each scheme's plan"]
        if self.delays is not None:
            control = " with a dispatcher" if self.terms.dispatch else ""
            phrases.insert(0, f"{'typical' if self.delays.assumed else 'the given'} delays{control}")
        return phrases

    def clashes(self) -> list[str]:
        plans = self.plans.items()
        return [f"On {name} these cannot all be had: {'; '.join(plan.clash)}." for name, plan in plans if plan.clash]


def is_open(plan: Plan, buffer_s: int) -> bool:
    """Whether the buffer was neither found nor ruled out, however many periods the tracks take to come round."""
    most_s = plan.any_periods_bound
    return (plan.value is None or plan.value < buffer_s) and most_s is not None and most_s >= buffer_s


def fitted(case: Case, buffer_s: int, budget: Budget, start: Plan | None, prove: bool, too_few: int = 0) -> Plan:
    """Whether the trains fit with this buffer. No greater one is looked for, and no bound on it.

    Where the start's number of periods is proven too few, the tracks may take more to come round. `too_few` is a
    number that is known to be.
    """
    if budget.remaining_s() < _LEAST_S:  # with no search at all, not even one train would be said to fit
        budget = budget.share(1)
        budget.time_limit, budget.effort = None, _LEAST_WORK
    case = without_works(case)
    question, usual, part = Question(Station(case), case), start.periods if start else 1, budget
    fewest, earlier = max(usual, too_few + 1), start.timetable if start else None
    for periods in range(fewest, max(fewest, MOST_PERIODS_TRIED) + 1):
        question = question.with_options(periods=periods)
        outcome = Trials(part, default_work(case, part)).run(question, 1, buffer_s, earlier, prove)
        never_fits = outcome.never_fits(part)
        if outcome.best or never_fits or (periods == usual and not outcome.is_ruled_out):
            break
        part = budget.share(0.5, _MORE_PERIODS)
    most_s = buffer_s - 1 if never_fits else case.period_s
    found = Plan(
        value=None, bound=most_s, any_periods_bound=most_s, timetable=None, case=case, options=question.options
    )
    if (timetable := outcome.timetable()) is None:
        return found
    return replace(found, value=buffer_s, timetable=question.checked(timetable, buffer_s))


def plan_together(
    stations: Mapping[str, Case],
    buffer_s: int,
    budget: Budget,
    starts: Mapping[str, Compression | Plan | None],
    known: Mapping[str, Plan] | None = None,
    **options: Any,
) -> dict[str, Plan]:
    """A layout that has all of another's routes starts from its plan, and gives it its bound.

    Tracks take several periods to come round where fewer cannot keep `buffer_s`. `starts` has timetables that are in
    hand, of any number of trains. The bounds of the `known` plans of these very stations are kept.
    """
    known = known or {}

    def planned(name: str, smaller: dict[str, Plan], part: Budget) -> Plan:
        case, own, given = stations[name], known.get(name), starts.get(name)
        plans = [plan for plan in (own, *smaller.values(), given) if isinstance(plan, Plan) and plan.value is not None]
        best = max(plans, key=lambda plan: (plan.case.trains >= case.trains, plan.value), default=None)
        if own and own.status == "optimal" and best is own:
            return own
        periods = best.periods if best and best.periods > 1 and best.case.trains >= case.trains else None
        proven = own if own in plans and own and own.periods == (periods or 1) else None
        start = best or (given.timetable if given else None)
        plan = plan_within(case, part.share(0.85), start=start, periods=periods, proven=proven, **options)
        if plan.value is not None and (plan.bound or 0) < buffer_s and is_open(plan, buffer_s):
            freer = fitted(case, buffer_s, part.share(0.5, _MORE_PERIODS), plan, prove=True, too_few=plan.periods)
            if freer.value is not None:
                return plan_within(case, part.share(1), start=freer, periods=freer.periods, **options)
            return replace(plan, any_periods_bound=min(plan.any_periods_bound or 0, freer.any_periods_bound or 0))
        return plan

    found = smallest_first(planned, stations, budget, {name: plan for name, plan in known.items() if plan.infeasible})
    return {
        name: reduce(with_proof_of, [found[other] for other in larger_than(name, stations)], plan)
        for name, plan in found.items()
    }


def plan_service(
    stations: Mapping[str, Case], terms: Terms, budget: Budget, starts: Mapping[str, Compression | Plan | None]
) -> Service:
    """The service with its plans alone. Each station has one scheme and a period. It leaves part of a time limit."""
    try:
        for case in stations.values():
            require_plannable(case)
    except InputError as error:
        cause = " ".join(str(error).split())
        return Service({}, terms, notes=(f"There is no buffer, spare path or delay, as no plan can be made: {cause}",))
    plans = plan_together(stations, terms.buffer_s, budget.share(*_PLANS), starts)
    if any(is_open(plan, terms.buffer_s) for plan in plans.values()) and not budget.expired():
        plans = plan_together(stations, terms.buffer_s, reseeded(budget.share(*_PLANS), 1), starts, plans)
    return Service(plans, terms)


def judge_service(service: Service, budget: Budget, *, spare: bool = True) -> Service:
    """Add the spare paths and the delays to the plans. Those that there is no time for are left out."""
    terms, planned = service.terms, {name: plan for name, plan in service.plans.items() if plan.value is not None}
    roomy = {name: plan.case for name, plan in planned.items() if (plan.value or 0) >= terms.buffer_s}
    if spare and roomy and not budget.expired():

        def paths(name: str, part: Budget) -> SparePaths:
            return spare_paths_within(planned[name], terms.path_type, part, terms.buffer_s)

        rooms = dict(zip(roomy, spread(paths, list(roomy), budget.share(*_SPARE)), strict=True))
        service = _with_paths(service, roomy, rooms)
    if not planned:
        return service
    if budget.expired():
        return replace(service, notes=("The search ended before delays were simulated.",))
    with budget.catching_interrupt():
        # With all the work that `punctuality` takes: shorter searches find worse timetables for the tighter scheme.
        delays = punctuality(
            planned,
            dispatch=terms.dispatch,
            hours=terms.hours,
            time_limit=max(budget.remaining_s(), 1e-3) if budget.timed else None,
            effort=budget.effort,
            seed=budget.seed,
            workers=budget.workers,
            progress=False,
            **terms.delays,
        )
        if delays.budget.interrupted:
            budget.cancel()
        return replace(service, delays=delays)
    return service


def _with_paths(service: Service, stations: Mapping[str, Case], rooms: Mapping[str, SparePaths]) -> Service:
    """A layout has the paths of those that it includes, and no more than one that includes it."""
    larger, spare, fewer = {name: larger_than(name, stations) for name in stations}, {}, set()
    for name, own in rooms.items():
        alike = {other: room for other, room in rooms.items() if room.periods == own.periods}
        found = max(int(room.value or 0) for other, room in alike.items() if name in larger[other])
        bounded = (room for other, room in alike.items() if other in larger[name] and room.bound is not None)
        limit = min(bounded, key=lambda room: room.bound or 0, default=own)
        spare[name] = found, None if limit.bound is None else int(limit.bound)
        if not limit.holds_for_any_periods:
            fewer.add(name)
    terms = replace(service.terms, path_type=own.type)
    return replace(service, terms=terms, spare=spare, with_fewer_proofs=frozenset(fewer))
