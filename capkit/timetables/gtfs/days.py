"""The service days around a date, and which of their trains make up that day at a station."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from zoneinfo import ZoneInfo

from capkit.core.errors import InputError
from capkit.core.files.archives import Archive
from capkit.core.files.values import DAY_S

DAYS = range(-4, 2)  # a long-distance train may have set out days before
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_NIGHT_ENDS_S = 4 * 3600


def running_days(feed: Archive, date: dt.date) -> dict[str, set[int]]:
    """The days on which each service runs, counted from the date."""
    if not (feed.has("calendar.txt") or feed.has("calendar_dates.txt")):
        raise InputError(f"{feed.path.name} has neither calendar.txt nor calendar_dates.txt.")
    running: dict[str, set[int]] = defaultdict(set)
    if feed.has("calendar.txt"):
        for row, (service, *span) in feed.stream("calendar.txt", ["service_id", "start_date", "end_date", *_WEEKDAYS]):
            first, last = (_date(text, f"calendar.txt row {row}") for text in span[:2])
            within = (day for day in DAYS if (first - date).days <= day <= (last - date).days)
            running[service].update(day for day in within if span[2 + (date.weekday() + day) % 7] == "1")
    if feed.has("calendar_dates.txt"):
        for row, (service, text, change) in feed.stream("calendar_dates.txt", ["service_id", "date", "exception_type"]):
            if change not in ("1", "2"):
                raise InputError(f'calendar_dates.txt row {row}: exception_type is "{change}", but must be 1 or 2.')
            if (day := (_date(text, f"calendar_dates.txt row {row}") - date).days) in DAYS:
                (running[service].add if change == "1" else running[service].discard)(day)
    if not any(0 in days for days in running.values()):
        raise InputError(f"No service runs on {date}.{dates_covered(feed)}")
    return {service: days for service, days in running.items() if days}


def dates_covered(feed: Archive) -> str:
    """A sentence to add to a message, or ""."""
    dates = {
        _date(text, f"{file} row {row}")
        for file, columns in (("calendar.txt", ["start_date", "end_date"]), ("calendar_dates.txt", ["date"]))
        for row, texts in (feed.stream(file, columns) if feed.has(file) else ())
        for text in texts
    }
    return f" The feed's dates run from {min(dates)} to {max(dates)}." if dates else ""


def day_starts_s(date: dt.date, zone: dt.tzinfo, clock: dt.tzinfo) -> dict[int, int]:
    """When each service day begins in `zone`, in seconds from the start of `date` by the `clock` of another.

    A day's times count from twelve hours before its noon, so days are not 24 hours apart when clocks change.
    """
    noon = dt.datetime.combine(date, dt.time(12), zone)
    origin_s = noon.replace(tzinfo=clock).timestamp()
    try:
        return {day: round((noon + dt.timedelta(day)).timestamp() - origin_s) for day in DAYS}
    except OverflowError:  # at the ends of the calendar
        return {day: day * DAY_S for day in DAYS}


def time_zones(feed: Archive, of_station: str) -> tuple[dt.tzinfo, dt.tzinfo]:
    """The agency's, in which all the feed's times are given, and the station's, which is that unless it has its own."""
    agency = next((zone for _, (zone,) in feed.stream("agency.txt", [], ["agency_timezone"])), "")
    zones: list[dt.tzinfo] = []
    for name in (agency, of_station):
        with suppress(LookupError, ValueError, OSError):
            zones.append(ZoneInfo(name))
    return (zones[0], zones[-1]) if zones else (dt.UTC, dt.UTC)


def span_of_day_s(arrivals: Iterable[tuple[int, int]], starts_s: dict[int, int]) -> range:
    """The day runs from midnight to midnight, or on to its own last train of the night.

    `arrivals` has each train's service day and time. The hours that the day gains at its end it gives up at its start,
    as far as they were the end of the day before, so that a train which runs every night counts once.
    """
    past_midnight_s = {-1: 0, 0: 0}
    for day, time_s in arrivals:
        if day in past_midnight_s and 0 <= (past_s := time_s - starts_s[day + 1]) < _NIGHT_ENDS_S:
            past_midnight_s[day] = max(past_midnight_s[day], past_s + 1)
    return range(min(past_midnight_s.values()), starts_s[1] + past_midnight_s[0])


def _date(text: str, place: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise InputError(f'{place}: "{text}" is not a date such as 20260105.') from None
