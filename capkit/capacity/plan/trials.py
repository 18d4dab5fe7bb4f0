"""One trial of whether some trains fit with a given buffer."""

from typing import NamedTuple

import pandas as pd

from capkit.capacity.plan.options import Options
from capkit.capacity.plan.solve import Planner
from capkit.capacity.plan.station import Station
from capkit.core.budget import Budget
from capkit.core.errors import RejectedTimetable
from capkit.scheduling.problem import Solution
from capkit.station.case import Case
from capkit.station.checker import require_valid
from capkit.station.service_checker import broken_plan_options

_SETTING_UP = 2_000  # the work that a trial costs before it searches, for each pair of trains


class Outcome(NamedTuple):
    """With no timetable, `impossible` says whether that is proven for the options' number of periods.

    `never_fits` says so for any number. Pass a timetable to `require_kept` before use.
    """

    timetable: pd.DataFrame | None
    impossible: bool
    never_fits: bool
    spent: float
    planner: Planner


def trial(
    station: Station,
    case: Case,
    options: Options,
    budget: Budget,
    work: float,
    buffer_s: int = 0,
    start: pd.DataFrame | Solution | None = None,
    prove: bool = True,
) -> Outcome:
    planner = Planner(station, case, options, budget.seed, buffer_s, buffer_s)
    if isinstance(start, pd.DataFrame):
        start = planner.mapped.sketch(start, options.period_s, buffer_s)
    if start is not None:
        planner.start_from(start)
    planner.bound_by_load(budget)
    planner.solve(budget, work, prove)
    timetable = planner.mapped.timetable(planner.best) if planner.best else None
    spent = planner.spent + _SETTING_UP * case.trains**2
    return Outcome(timetable, planner.closed and not planner.best, planner.never_fits(budget), spent, planner)


def require_kept(case: Case, options: Options, timetable: pd.DataFrame, buffer_s: int) -> pd.DataFrame:
    """The timetable, once the checker has passed it."""
    require_valid(
        case, timetable, period_s=options.period_s, periods=options.periods, buffer_s=buffer_s, whole_mix=True
    )
    for cause in broken_plan_options(case, timetable, options.step_s, options.one_platform, options.same_dwell):
        raise RejectedTimetable(f"The checker rejected a timetable that capkit made: {cause}")
    return timetable
