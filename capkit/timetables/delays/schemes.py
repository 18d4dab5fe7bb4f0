"""Punctuality that belongs to a scheme: several timetables of each, repeated through the same random days."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.capacity.plan.answer import Plan
from capkit.capacity.plan.study import plan_within
from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, require_number, require_whole
from capkit.core.files.cases import load_station
from capkit.core.files.tables import TableInput
from capkit.station.case import Case
from capkit.station.formations.given import with_suffix
from capkit.timetables.delays.ranking import Punctuality, Sample
from capkit.timetables.delays.simulation import simulate
from capkit.timetables.delays.study import trial_of
from capkit.timetables.delays.trial import Trial

_EFFORT_A_TIMETABLE = 0.15
_ASSUMED_HOURS = 18
_MOST_TRAINS_A_DAY = 20_000


def punctuality(
    plans: Mapping[str, Plan] | Plan | Case | str | Path,
    schemes: Iterable[str] | None = None,
    *,
    timetables: int = 8,
    days: int = 200,
    hours: float | None = None,
    entry_delay_s: float | Mapping[str, float] = 120,
    dwell_delay_s: float | Mapping[str, float] = 30,
    delayed_share: float = 0.3,
    measured_delays: TableInput | None = None,
    dispatch: bool = False,
    priorities: Mapping[str, float] | None = None,
    on_time_s: float = 180,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> Punctuality:
    """How punctual a repeating service is on each scheme, within intervals that cover timetables and days alike.

    `plans` are answers of `plan` by name, or a case whose `schemes` are planned here, by default all. Each is planned
    `timetables` times more, independently. Every timetable repeats for `hours`, by default the case's operating time,
    on the same `days`. The keywords for delays are those of `simulate_delays`.
    """
    budget = Budget(time_limit, seed, effort, workers)
    timetables = require_whole("timetables", timetables, 2, 100)
    hours = None if hours is None else require_number("hours", hours, most=24, above=True)
    laws = entry_delay_s, dwell_delay_s, delayed_share, measured_delays
    require_whole("days", days, 2)
    given = _named(plans, schemes)
    trials = {
        name: trial_of(
            plan if isinstance(plan, Case) else plan.case, days, *laws, dispatch, priorities, on_time_s, seed
        )
        for name, plan in given.items()
    }
    samples: dict[str, Sample] = {}
    with Progress("Planning and simulating", progress) as bar:
        for place, (name, plan) in enumerate(given.items()):
            own = budget.share(1 / (len(given) - place))
            if isinstance(plan, Case):
                plan = plan_within(plan, own.share(0.2, 0.3), explain=False)
            sample = Sample(plan, hours or hours_of(plan.case), hours is None and _is_one_period(plan.case))
            for number in range(timetables if plan.timetable is not None else 0):
                if number > 1 and own.expired():
                    break
                sample = _with_another(sample, trials[name], own.share(1 / (timetables - number)), (place, number))
                bar.update((place + (number + 1) / timetables) / len(given))
            samples[name] = sample
    assumed = measured_delays is None and laws[:3] == (120, 30, 0.3)
    return Punctuality(samples=samples, on_time_s=on_time_s, dispatch=dispatch, assumed=assumed, budget=budget)


def _named(
    plans: Mapping[str, Plan] | Plan | Case | str | Path, schemes: Iterable[str] | None
) -> Mapping[str, Plan | Case]:
    if not isinstance(plans, Mapping | Plan):
        case = load_station(plans)
        names = case.schemes if schemes is None else [schemes] if isinstance(schemes, str) else list(schemes)
        return {name: case.with_scheme(name) for name in names} or {case.scheme or case.name: case.with_scheme()}
    named = {plans.scheme or plans.case.name: plans} if isinstance(plans, Plan) else plans
    if schemes is not None or not named or not all(isinstance(plan, Plan) for plan in named.values()):
        raise InputError("punctuality takes answers of capkit.plan by name, or else a case and its schemes.")
    return named


def _is_one_period(case: Case) -> bool:
    return case.operating_s < 2 * case.available_s


def hours_of(case: Case) -> float:
    """A case whose operating time is just its peak hour does not say how long the day is."""
    return max(case.operating_hours, _ASSUMED_HOURS) if _is_one_period(case) else case.operating_hours


def _with_another(sample: Sample, trial: Trial, budget: Budget, numbers: tuple[int, int]) -> Sample:
    """A search that shares nothing with the plan but its bound. Only if that finds nothing does it start there."""
    plan, options = sample.plan, sample.plan.options
    for start in (None, plan):
        search = budget.share(0.6, _EFFORT_A_TIMETABLE)
        search.seed = int(np.random.default_rng([budget.seed, *numbers]).integers(2**31))
        rules = {"step_s": options.step_s, "one_platform": options.one_platform, "same_dwell": options.same_dwell}
        other = plan_within(plan.case, search, **rules, start=start, proven=plan, prove=False, explain=False)  # type: ignore[arg-type]
        if other.timetable is not None:
            break
    other = plan if other.timetable is None else other
    day = through_the_day(other, sample.periods)
    found = simulate(plan.case, day, trial, budget.share(1) if trial.priorities is not None else None).days
    found = found.assign(delay_min=found["mean_delay_s"] * day["train"].nunique() / 60)
    runs = (*sample.runs, (other, found[["punctuality", "delay_min"]]))
    return replace(sample, runs=runs, related=sample.related + (start is not None))


def through_the_day(plan: Plan | Compression, periods: int) -> pd.DataFrame:
    """In the order of the case's types, and then of time: so the nth train of a type always draws the same delays."""
    if plan.timetable is None or plan.period_s is None or periods * plan.case.trains > _MOST_TRAINS_A_DAY:
        raise InputError(f"A day has at most {_MOST_TRAINS_A_DAY:,} trains. Simulate fewer hours.")
    round_s = plan.period_s * plan.periods
    first = 1 + math.ceil(max(0, -plan.holds["start_s"].min()) / round_s)
    rows, order = plan.timetable, {name: place for place, name in enumerate(plan.case.type_by_name)}
    day = pd.concat(
        with_suffix(rows, f"/{lap + 1}").assign(
            arrival_s=rows["arrival_s"] + (first + lap) * round_s,
            departure_s=rows["departure_s"] + (first + lap) * round_s,
        )
        for lap in range(math.ceil(periods / plan.periods))
    )
    return day.sort_values("type", key=lambda types: types.map(order), kind="stable", ignore_index=True)
