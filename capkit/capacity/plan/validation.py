"""What a case must be like to be planned."""

from capkit.capacity.plan.options import MOST_TRAINS, Options
from capkit.core.errors import InputError, Problems
from capkit.scheduling.service_rules import running
from capkit.station.case import Case
from capkit.station.wording.case import subject


def require_plannable(case: Case, options: Options) -> None:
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
