"""Time windows that no train could keep."""

from collections import Counter
from collections.abc import Collection

from capkit.core.limits import MOST_SECONDS
from capkit.station.case import Case, Window
from capkit.station.validation.findings import Findings, Label


def window_faults(case: Case, label: Label, spoilt: Collection[str]) -> Findings:
    counts, named = {traffic.type: traffic.count for traffic in case.traffic}, Counter[str]()
    shunts_s = [r.run_s for r in case.routes if r.origin in case.cell_by_name and r.destination in case.cell_by_name]
    if spoilt or not case.routes:
        shunts_s = [0, MOST_SECONDS]
    for window in case.windows:
        if window.type not in case.type_by_name:
            continue
        count = counts.get(window.type, 0)
        if named[window.type] == count and "traffic" not in spoilt:
            than = f"than its count of {count} in {label('traffic')}"
            yield window, f'with "{window.train}", more trains of type "{window.type}" have windows {than}.'
        named[window.type] += 1
        if cause := _impossible(window, case, shunts_s):
            yield window, f'the window of "{window.train}" is impossible: {cause}.'


def _impossible(window: Window, case: Case, shunts_s: list[int]) -> str:
    train_type = case.type_by_name[window.type]
    for first, second in ("arrival", "arrival"), ("departure", "departure"), ("arrival", "departure"):
        earliest, latest = getattr(window, f"earliest_{first}_s"), getattr(window, f"latest_{second}_s")
        if earliest is not None and latest is not None and earliest > latest:
            return f"earliest_{first}_s {earliest} is after latest_{second}_s {latest}"
    if case.is_platform_end(train_type.origin) or case.is_platform_end(train_type.destination):
        return ""
    shunts = len(train_type.stops) - 1
    least = sum(stop.min_dwell_s for stop in train_type.stops if not stop.optional) + shunts * min(shunts_s, default=0)
    most = sum(stop.max_dwell_s + (stop.slack_s or 0) for stop in train_type.stops) + shunts * max(shunts_s, default=0)
    if window.latest_departure_s is not None:
        room = window.latest_departure_s - (window.earliest_arrival_s or 0)
        if room < least:
            return f'it leaves {room} s for the stay, but "{train_type.name}" stays at least {least} s'
    if window.earliest_departure_s is not None and window.latest_arrival_s is not None:
        stay = window.earliest_departure_s - window.latest_arrival_s
        if stay > most:
            return f'it needs a stay of {stay} s, but "{train_type.name}" stays at most {most} s'
    return ""


def windows_too_early(case: Case) -> Findings:
    """No hold starts before 0, so a train cannot arrive before its route has been set and run."""
    soonest: dict[str, int] = {}
    for route in case.routes:
        needed = max((route.run_s + lock.before_s for lock in route.locks), default=0)
        if any(lock.before_s + route.run_s + lock.after_s <= 0 for lock in route.locks):
            needed = 0
        soonest[route.origin] = min(needed, soonest.get(route.origin, needed))
    for window in case.windows:
        origin = case.type_by_name[window.type].origin
        latest = window.latest_arrival_s
        if latest is not None and not case.is_platform_end(origin) and latest < soonest.get(origin, 0):
            cause = f'no hold starts before 0, so no train from "{origin}" arrives before {soonest[origin]} s'
            yield window, f'the window of "{window.train}" is impossible: {cause}.'
