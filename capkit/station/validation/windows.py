"""Time windows that no train could keep."""

from collections.abc import Collection

from capkit.core.limits import MOST_SECONDS
from capkit.station.case import Case, TrainType, Window
from capkit.station.formations.couplings import coupled_types
from capkit.station.validation.findings import Findings, Label, Names, place_of


def window_faults(case: Case, label: Label, spoilt: Collection[str]) -> Findings:
    types = Names(case.type_by_name)
    unnamed = {traffic.type: traffic.count for traffic in case.traffic}
    counts = dict(unnamed)
    shunts = [r.run_s for r in case.routes if r.origin in case.cell_by_name and r.destination in case.cell_by_name]
    for window in case.windows:
        place = place_of(window, "windows")
        if window.type not in types:
            if "train_types" not in spoilt:
                yield place, f'type "{window.type}" is not in {label("train_types")}.{types.hint(window.type)}'
            continue
        unnamed[window.type] = unnamed.get(window.type, 0) - 1
        if unnamed[window.type] == -1 and "traffic" not in spoilt:
            count = f"its count of {counts.get(window.type, 0)} in {label('traffic')}"
            yield place, f'with "{window.train}", more trains of type "{window.type}" have windows than {count}.'
        whole = case.routes and not spoilt
        if cause := _impossible(window, case.type_by_name[window.type], case, shunts if whole else [0, MOST_SECONDS]):
            yield place, f'the window of "{window.train}" is impossible: {cause}.'


def _impossible(window: Window, train_type: TrainType, case: Case, shunts_s: list[int]) -> str:
    pairs = ("arrival", "arrival"), ("departure", "departure"), ("arrival", "departure")
    for first, second in pairs:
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
        if all(lock.before_s + route.run_s + lock.after_s > 0 for lock in route.locks):
            soonest[route.origin] = min(needed, soonest.get(route.origin, needed))
        else:
            soonest[route.origin] = 0
    for window in case.windows:
        origin = case.type_by_name[window.type].origin
        latest = window.latest_arrival_s
        if latest is not None and not case.is_platform_end(origin) and latest < soonest.get(origin, 0):
            cause = f'no hold starts before 0, so no train from "{origin}" arrives before {soonest[origin]} s'
            yield place_of(window, "windows"), f'the window of "{window.train}" is impossible: {cause}.'


def windows_of_portions(case: Case) -> Findings:
    for window in (window for window in case.windows if window.type in coupled_types(case)):
        yield (
            place_of(window, "windows"),
            f'"{window.train}" is a portion, which can have no window. Use at_s in traffic.',
        )
