"""A case and its numbers of trains, as sentences name them."""

from capkit.core.wording import counted
from capkit.station.case import HOUR_S, Case


def subject(case: Case) -> str:
    """The case and its scheme, as sentences and titles name them."""
    return case.name + (f", scheme {case.scheme}" if case.scheme else "")


def time_of(case: Case) -> str:
    """What a number of trains is counted over: "an hour", "in each 30 min" or "in 18 h"."""
    if case.period_s is None:
        return f"in {case.operating_hours:g} h"
    length = f"{case.period_s:,} s" if case.period_s % 60 else f"{case.period_s // 60:,} min"
    return "an hour" if case.period_s == HOUR_S else f"in each {length}"


def trains_in(case: Case, trains: int) -> str:
    """Such as "490 trains in 18 h", "84 trains an hour" or "42 trains in each 30 min (84 an hour)"."""
    text = f"{counted(int(trains), 'train')} {time_of(case)}"
    if case.period_s not in (None, HOUR_S):
        text += f" ({round(trains * HOUR_S / case.available_s, 1):g} an hour)"
    return text
