"""The [saturation] table of case.toml, and the options that override it, as checked rules."""

import math
from collections.abc import Mapping
from typing import Any

from capkit.core.errors import Problems, did_you_mean
from capkit.core.files.columns import Column
from capkit.core.files.values import BadValue, Habits, parse
from capkit.core.limits import MOST_SECONDS
from capkit.saturation.case import Rules, SetLimits
from capkit.station.case import Case
from capkit.station.formations.couplings import coupled_types

UNLIMITED = "unlimited"
_TABLE = "case.toml [saturation]"
_COLUMNS = (
    Column("arrivals_from", "clock", default=None),
    Column("arrivals_until", "clock", default=None),
    Column("departures_from", "clock", default=None),
    Column("departures_until", "clock", default=None),
    Column("period_s", "seconds", default=None, least=1),
    Column("interval_s", "seconds", default=None, least=1),
    Column("min_connect", "number", default=0, most=MOST_SECONDS / 60),
    Column("turning", "list", default=None),
    Column("coupled", "list", default=()),
    Column("depot", "list", default=()),
    Column("depot_capacity", "whole", default=UNLIMITED, choices=(UNLIMITED,)),
    Column("allocated_sets", "whole", default=UNLIMITED, choices=(UNLIMITED,)),
    Column("balance", "yes_no", default=True),
    Column("free_connections", "yes_no", default=False),
    Column("connection_choices", "whole", default=4, least=1, most=100),
    Column("tolerance_s", "seconds", default=0, most=3600),
    Column("shift_steps", "whole", default=None, least=1, most=30),
)


def read_rules(case: Case, options: Mapping[str, Any]) -> Rules:
    """An option of None leaves the case's own setting."""
    problems = Problems()
    given = {key: value for key, value in options.items() if value is not None}
    settings = {**case.settings.get("saturation", {}), **given}
    places = {key: "" if key in given else _TABLE for key in settings}
    known = [*(column.name for column in _COLUMNS), "shares"]
    for key in (key for key in settings if key not in known):
        problems.add(places[key], f'there is no setting "{key}".{did_you_mean(key, known)}')
    values = {c.name: _value(c, settings.get(c.name), places.get(c.name, ""), problems) for c in _COLUMNS}
    shares = _shares(case, settings.get("shares"), places.get("shares", ""), problems)
    for key, names, what, valid in (
        ("shares", shares, "train type", case.type_by_name),
        ("turning", values["turning"] or (), "train type", case.type_by_name),
        ("coupled", values["coupled"], "train type", case.type_by_name),
        ("depot", values["depot"], "border", _borders(case)),
    ):
        for name in (name for name in names if name not in valid):
            problems.add(places.get(key, ""), f'{key} names "{name}", which is no {what}.{did_you_mean(name, valid)}')
    problems.raise_if_any()

    arrivals_s = _hours("arrivals", values, round(case.operating_s), problems)
    timed_departures = values["departures_from"] is not None or values["departures_until"] is not None
    departures_s = _hours("departures", values, round(case.operating_s), problems) if timed_departures else None
    hours = (*arrivals_s, *(departures_s or ()))
    own_hours = timed_departures or values["arrivals_from"] is not None or values["arrivals_until"] is not None
    closes_s = None if own_hours else arrivals_s[1]
    if period_s := values["period_s"] or case.period_s:
        arrivals_s, departures_s, closes_s = (0, period_s), None, None
    elif not problems and values["min_connect"] * 60 > max(hours) - min(hours):
        cause = f"longer than the service day of {(max(hours) - min(hours)) / 60:,.10g} minutes"
        problems.add(places["min_connect"], f"min_connect is {values['min_connect']:,.10g} minutes, which is {cause}.")
    turning = _turning(case, values, places.get("turning", ""), problems)
    problems.raise_if_any()
    depot_capacity, allocated_sets = (
        None if values[key] == UNLIMITED else values[key] for key in ("depot_capacity", "allocated_sets")
    )
    return Rules(
        shares={name: share for name, share in shares.items() if share},
        arrivals_s=arrivals_s,
        departures_s=departures_s,
        closes_s=closes_s,
        interval_s=values["interval_s"],
        min_connect_s=math.floor(round(values["min_connect"] * 60, 6)),
        turning=turning,
        coupled=values["coupled"],
        depot=values["depot"],
        limits=SetLimits(depot_capacity, allocated_sets, values["balance"] and bool(values["depot"])),
        free_connections=values["free_connections"],
        connection_choices=values["connection_choices"],
        tolerance_s=values["tolerance_s"],
        shift_steps=values["shift_steps"],
        period_s=period_s,
        every_s={traffic.type: traffic.every_s for traffic in case.traffic if traffic.every_s},
        at_s={traffic.type: traffic.at_s for traffic in case.traffic if traffic.at_s is not None},
    )


def _value(column: Column, field: Any, place: str, problems: Problems) -> Any:
    try:
        if isinstance(field, float) and math.isnan(field):
            raise BadValue("is nan, but must have a value.")
        unlimited = column.choices and isinstance(field, float) and field == math.inf
        return parse(column, UNLIMITED if unlimited else field, Habits())
    except BadValue as fault:
        problems.add(place, f"{column.name} {fault}")
        return column.default


def _borders(case: Case) -> list[str]:
    """Those of other schemes too, which have no route here."""
    return [*case.border_names, *(end for kind in case.train_types for end in (kind.origin, kind.destination))]


def _shares(case: Case, given: Any, place: str, problems: Problems) -> dict[str, float]:
    if given is None:
        return {traffic.type: traffic.count for traffic in case.traffic}
    if not isinstance(given, Mapping):
        problems.add(place, "shares must give a number for each train type, such as { local = 2, express = 1 }.")
        return {}
    shares = {
        name: _value(Column(f'the share of "{name}"', "number", default=0), share, place, problems)
        for name, share in given.items()
    }
    if not problems and not any(shares.values()):
        problems.add(place, "shares must give some train type a share above 0.")
    return shares


def _hours(events: str, values: Mapping[str, Any], operating_s: int, problems: Problems) -> tuple[int, int]:
    start_s, end_s = values[f"{events}_from"] or 0, values[f"{events}_until"]
    if end_s is not None and end_s <= start_s:
        problems.add("", f"{events}_until must be later than {events}_from. Write 01:00 of the next day as 25:00.")
    return start_s, start_s + operating_s if end_s is None else end_s


def _turning(case: Case, values: Mapping[str, Any], place: str, problems: Problems) -> tuple[str, ...]:
    in_service = [t for t in case.train_types if {t.origin, t.destination}.isdisjoint(values["depot"])]
    in_service = [kind for kind in in_service if kind.name not in coupled_types(case)]
    if values["turning"] is None:
        return tuple(kind.name for kind in in_service if any(stop.turnback for stop in kind.stops))
    for name in values["turning"]:
        if name in coupled_types(case):
            problems.add(place, f'turning names "{name}", which is a portion. Its coupling says what it turns into.')
        elif case.type_by_name[name] not in in_service:
            problems.add(place, f'turning names "{name}", which runs to or from the depot and so connects nothing.')
    return tuple(values["turning"])
