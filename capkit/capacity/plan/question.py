"""What a plan is asked: which trains are to fit on a station, and what they must keep besides the rules of the case."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from capkit.capacity.plan.station import Station
from capkit.core.errors import InputError, Problems, RejectedTimetable
from capkit.scheduling.problem import CLOCK, Rule, Service
from capkit.scheduling.service_rules import running
from capkit.scheduling.station_problem import StationProblem
from capkit.station.case import Case
from capkit.station.checker import require_valid
from capkit.station.service_checker import broken_plan_options
from capkit.station.wording.case import subject

MOST_TRAINS = 1_000  # in one period


@dataclass(frozen=True)
class Options:
    """`same_dwell` holds every service to one dwell, and `steady` just those that it names.

    `minute_give_s` lets the clock minute of some types move further than their tolerance.
    """

    step_s: int = 1
    one_platform: bool = False
    same_dwell: bool = False
    steady: tuple[str, ...] = ()
    minute_give_s: Mapping[str, int] = field(default_factory=dict)
    periods: int = 1  # in which tracks and routes come round


NO_OPTIONS = Options()


@dataclass(frozen=True, eq=False)
class Question:
    """The `case` has one scheme and a period, and its running types are among the `station`'s."""

    station: Station
    case: Case
    options: Options = NO_OPTIONS

    @property
    def period_s(self) -> int:
        return int(self.case.available_s)

    def with_options(self, **changes: Any) -> Question:
        return replace(self, options=replace(self.options, **changes))

    @cached_property
    def mapped(self) -> StationProblem:
        """The problem of the greatest buffer."""
        kinds, options = self.station.kinds, self.options
        mapped = replace(kinds, problem=replace(kinds.problem, periods=options.periods)).with_traffic(self.case)

        def with_options(service: Service) -> Service:
            types = mapped.portion_types(mapped.problem.trains[service.trains[0]].kind)
            same_dwell = options.same_dwell or any(name in options.steady for name in types)
            return service._replace(same_dwell=same_dwell, one_platform=options.one_platform)

        def with_give(rule: Rule) -> Rule:
            give_s = options.minute_give_s.get(rule.source.type, 0) if rule.event == CLOCK else 0
            return rule._replace(least=rule.least - give_s, most=rule.most + give_s)

        problem = replace(
            mapped.problem,
            objective="buffer",
            period=self.period_s,
            step=options.step_s,
            rules=tuple(map(with_give, mapped.problem.rules)),
            services=tuple(map(with_options, mapped.problem.services)),
        )
        return replace(mapped, problem=problem)

    def checked(self, timetable: pd.DataFrame, buffer_s: int) -> pd.DataFrame:
        """The timetable, once the checker has passed it."""
        case, options = self.case, self.options
        require_valid(
            case, timetable, period_s=self.period_s, periods=options.periods, buffer_s=buffer_s, whole_mix=True
        )
        for cause in broken_plan_options(case, timetable, options.step_s, options.one_platform, options.same_dwell):
            raise RejectedTimetable(f"The checker rejected a timetable that capkit made: {cause}")
        return timetable


def require_plannable(case: Case, options: Options = NO_OPTIONS) -> None:
    problems, period_s, step_s = Problems(subject(case)), int(case.available_s), options.step_s
    for name in ("one_platform", "same_dwell"):
        if not isinstance(getattr(options, name), bool):
            raise InputError(f"{name} is {getattr(options, name)!r}, but must be True or False.")
    if period_s % step_s:
        problems.add("", f"the step of {step_s:,} s does not divide the period of {period_s:,} s.")
    if case.trains > MOST_TRAINS:
        problems.add("", f"a plan takes at most {MOST_TRAINS:,} trains a period, not {case.trains:,}.")
    for traffic in running(case):
        name, place, train_type = traffic.type, traffic.place, case.type_by_name[traffic.type]
        if case.is_standing(train_type):
            problems.add(train_type.place, f'"{name}" starts or ends on a track, so it cannot repeat.')
        every_s, give_s = traffic.every_s, traffic.tolerance_s
        if every_s and abs(traffic.count * every_s - period_s) > traffic.count * give_s:
            runs = f'"{name}" runs every {every_s:,} s'
            if period_s % every_s:
                even = f" Its {traffic.count} trains would run every {period_s / traffic.count:,.10g} s."
                problems.add(place, f"{runs}, which does not divide the period of {period_s:,} s.{even}")
            else:
                count = f"its count must be {period_s // every_s}, not {traffic.count}"
                problems.add(place, f"{runs}, so in a period of {period_s:,} s {count}.")
        for column, time_s in (("every_s", every_s), ("at_s", traffic.at_s)):
            if time_s and min(time_s % step_s, -time_s % step_s) > give_s:
                problems.add(place, f'{column} of "{name}" is {time_s:,}, which is not in steps of {step_s} s.')
    problems.raise_if_any()
