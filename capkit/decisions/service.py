"""What each scheme does for one repeating service: its buffer, its spare paths, and its minutes of delay."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capkit.capacity.plan.answer import Plan
from capkit.capacity.plan.options import Options
from capkit.capacity.plan.spare import spare_paths_within
from capkit.capacity.plan.study import plan_within
from capkit.capacity.plan.validation import require_plannable
from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, did_you_mean, require_number
from capkit.core.wording import counted
from capkit.decisions.side_by_side import includes, smallest_first
from capkit.station.case import Case, time_of
from capkit.timetables.delays.ranking import Punctuality
from capkit.timetables.delays.schemes import hours_of, punctuality

# Shares of a time limit that is left, and of the counted work of `plan`.
# Delays get all that `punctuality` gives them: shorter searches find worse timetables for the tighter scheme alone.
_PLANS, _SPARE, _DELAYS = (0.5, 0.5), (0.3, 0.25), (1.0, 1.0)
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
)


class Interval(NamedTuple):
    found: float
    low: float
    high: float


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
    """`spare` has the paths found and their proven limit, where a plan keeps the buffer."""

    plans: dict[str, Plan]
    terms: Terms
    spare: dict[str, tuple[int, int | None]] = field(default_factory=dict)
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

    def more(self, first: str, other: str, figure: str, bound: str) -> Interval | None:
        """How much more buffer, or how many more paths, `other` has, within proven limits."""
        a, b = ([self.figures[name][key] for key in (figure, bound)] for name in (first, other))
        if None in (*a, *b):
            return None
        low, high = b[0] - a[1], b[1] - a[0]
        cases = self.plans[first].case, self.plans[other].case
        low, high = max(low, 0) if includes(*cases[::-1]) else low, min(high, 0) if includes(*cases) else high
        return Interval(b[0] - a[0], low, high)

    def headline(self, first: str, other: str | None = None) -> str:
        """One sentence: what `other` does for the service that `first` does not, or what `first` does by itself."""
        if other is None:
            return self._scheme_sentence(first)
        a, b = self.plans[first], self.plans[other]
        if a.value is None or b.value is None:
            return f"The service {fit_in_words(a)} on {first}, and {fit_in_words(b)} on {other}."
        parts = [f"a buffer of {b.value:,} s against {a.value:,} s"]
        parts[0] += _proof(self.more(first, other, "buffer_s", "buffer_bound_s"), " s")
        if first in self.spare and other in self.spare:
            paths = counted(self.spare[other][0], f"spare {self.terms.path_type} path")
            proof = _proof(self.more(first, other, "spare_paths", "spare_paths_bound"), "")
            parts.append(f"{paths} against {self.spare[first][0]:,}{proof}")
        if saving := self.saving(first, other):
            found, low, high = saving
            if low <= 0 <= high:
                parts.append(f"no clear change in delay (it saves {low:z,.0f} to {high:z,.0f} minutes a day)")
            else:
                least, most = sorted((abs(low), abs(high)))
                change = f"{abs(found):,.0f} {'fewer' if found > 0 else 'more'} minutes of delay a day"
                parts.append(f"an estimated {change} ({least:,.0f} to {most:,.0f})")
        return f"Compared with {first}, {other} gives the service {_listed(parts)}."

    def sentences(self) -> list[str]:
        lines = list(map(self._scheme_sentence, self.plans))
        if self.delays is not None:
            control = "a dispatcher" if self.terms.dispatch else "the order kept"
            lines.append(
                f"Delays are simulated for {self.terms.hours:g} h a day with {control}, from "
                f"{'assumed' if self.delays.assumed else 'the given'} primary delays, the same for each scheme. "
                f"Their ranges are {self.delays.confidence:.0%} intervals over days and timetables, and no proof."
            )
            if any(sample.related for sample in self.delays.samples.values()):
                lack = (
                    "the schemes' delays cannot be compared" if len(self.plans) > 1 else "that range may be too narrow"
                )
                lines.append(f"Too few independent timetables were found, so {lack}. Search longer.")
        return [*lines, *self.notes]

    def _scheme_sentence(self, name: str) -> str:
        plan, own = self.plans[name], self.figures[name]
        trains = f"{counted(plan.case.trains, 'train')} {time_of(plan.case)}"
        if plan.value is None:
            clash = f" These cannot all be had: {'; '.join(plan.clash)}." * bool(plan.clash)
            return f"On {name}, the service of {trains} {fit_in_words(plan)}.{clash}"
        parts = [f"a buffer of {plan.value:,} s{_at_most(plan.value, plan.bound)}"]
        if name in self.spare:
            apart = f" at a buffer of {self.terms.buffer_s:,} s" * bool(self.terms.buffer_s)
            paths = counted(own["spare_paths"], f"spare {self.terms.path_type} path")
            parts.append(f"{paths}{apart}{_at_most(*self.spare[name])}")
        if own["delay_min"] is not None:
            minutes = "{:,.0f} minutes of delay a day ({:,.0f} to {:,.0f})".format(*map(own.get, _DELAY_COLUMNS[:3]))
            parts.append(f"{minutes}, with {own['punctuality']:.0%} of trains on time")
        return f"On {name}, the service of {trains} has {_listed(parts)}."


def fit_in_words(plan: Plan) -> str:
    if plan.value is not None:
        return f"fits with a buffer of {plan.value:,} s"
    return "is proven not to fit" if plan.infeasible else "was neither fitted nor proven impossible"


def _at_most(found: float, bound: float | None) -> str:
    return "" if bound is None else " (proven the most)" if found == bound else f" (proven: at most {bound:,})"


def _proof(more: Interval | None, unit: str) -> str:
    if more is None:
        return ""
    return " (proven)" if more.low == more.high else f" (a true gain of {more.low:,} to {more.high:,}{unit})"


def _listed(parts: list[str]) -> str:
    return ", ".join(parts[:-1]) + f"{',' * (len(parts) > 2)} and " * (len(parts) > 1) + parts[-1]


def is_open(plan: Plan, buffer_s: int) -> bool:
    """Whether the buffer was neither found nor ruled out."""
    return (plan.value is None or plan.value < buffer_s) and plan.bound is not None and plan.bound >= buffer_s


def plan_together(
    stations: Mapping[str, Case],
    budget: Budget,
    starts: Mapping[str, Any] | None = None,
    known: Mapping[str, Plan] | None = None,
    **options: Any,
) -> dict[str, Plan]:
    """A layout that has all of another's routes starts from its plan, and gives it its bound.

    The bounds of the `known` plans of these very stations are kept.
    """
    found: dict[str, Plan] = {}
    for name, smaller in smallest_first(stations):
        own, share = (known or {}).get(name), budget.share(1 / (len(stations) - len(found)))
        planned = (each for each in (own, *map(found.get, smaller)) if each and each.value is not None)
        start = max(planned, key=lambda plan: plan.value or 0, default=(starts or {}).get(name))
        settled = own and (own.infeasible or own.status == "optimal")
        plan = found[name] = (
            own if own and settled else plan_within(stations[name], share, start=start, proven=own, **options)
        )
        for other in (other for other in smaller if not found[other].infeasible):
            bound = None if plan.infeasible else min(plan.bound or 0, found[other].bound or 0)
            found[other] = replace(found[other], bound=bound, infeasible=plan.infeasible)
    return {name: found[name] for name in stations}


def judge_service(
    stations: Mapping[str, Case],
    terms: Terms,
    budget: Budget,
    progress: bool | None = False,
    *,
    starts: Mapping[str, Any] | None = None,
    spare: bool = True,
) -> Service:
    """Each station has one scheme and a period. Ctrl-C leaves out the figures that were still to come."""
    try:
        for case in stations.values():
            require_plannable(case, Options(int(case.available_s)))
    except InputError as error:
        cause = " ".join(str(error).split())
        return Service({}, terms, notes=(f"There is no buffer, spare path or delay, as no plan can be made: {cause}",))
    with Progress("Planning the service", progress) as bar:
        plans = plan_together(stations, budget.share(*_PLANS), starts)
        if any(is_open(plan, terms.buffer_s) for plan in plans.values()) and not budget.interrupted:
            again = budget.share(*_PLANS)
            again.seed = (budget.seed + 1) % 2**31
            plans = plan_together(stations, again, known=plans)
        service = Service(plans, terms)
        planned = {name: plan for name, plan in service.plans.items() if plan.value is not None}
        roomy = {name: plan.case for name, plan in planned.items() if (plan.value or 0) >= terms.buffer_s}
        bar.update(0.4, "spare paths")
        sparing = budget.share(*_SPARE)
        for done, (name, smaller) in enumerate(smallest_first(roomy) if spare else ()):
            if budget.interrupted:
                break
            part = sparing.share(1 / (len(roomy) - done))
            room = spare_paths_within(planned[name], terms.path_type, part, terms.buffer_s)
            terms = replace(terms, path_type=room.type)
            most = None if room.bound is None else int(room.bound)
            service.spare[name] = max([int(room.value or 0), *(service.spare[other][0] for other in smaller)]), most
            for other in smaller:
                found, own = service.spare[other]
                service.spare[other] = found, min((n for n in (own, most) if n is not None), default=None)
        service = replace(service, terms=terms)
        if not planned or budget.interrupted:
            return service
        bar.update(0.65, "delays")
        part = budget.share(*_DELAYS)
        with budget.catching_interrupt():
            delays = punctuality(
                planned,
                dispatch=terms.dispatch,
                hours=terms.hours,
                time_limit=None if part.time_limit is None else max(part.time_limit, 1e-3),
                effort=part.effort,
                seed=part.seed,
                progress=False,
                **terms.delays,
            )
            if delays.budget.interrupted:
                budget.cancel()
            service = replace(service, delays=delays)
    return service
