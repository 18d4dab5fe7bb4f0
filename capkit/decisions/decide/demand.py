"""The demand in each year: a number of trains that grows, or a table of service plans."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from capkit.core.errors import InputError, Problems, did_you_mean, require_number, require_whole
from capkit.core.files.tables import Column, Row, Table, read_table
from capkit.core.limits import MOST_TRAINS
from capkit.core.wording import some
from capkit.station.case import Case, Traffic
from capkit.station.columns import TRAFFIC
from capkit.station.variations import with_even_interval

FURTHEST_YEAR = 200
_CALENDAR = 1000  # a smaller year is counted from the first
SERVICE_PLANS = Table(
    "demand", (Column("year", "whole", "The service runs from this year on.", most=9999), *TRAFFIC.columns)
)


@dataclass(frozen=True)
class Demand:
    """Years are counted from `first_year`. Each of the `services` runs from its year until the next."""

    trains: int
    growth: float
    years: int
    first_year: int
    services: dict[int, tuple[Traffic, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def stage(self, years: int) -> int:
        """The year in which the service of this year began."""
        return max((start for start in self.services if start <= years), default=0)

    def after(self, years: int) -> int:
        """Rounded up to a whole train."""
        if self.services:
            return sum(traffic.count for traffic in self.services[self.stage(years)])
        return math.ceil(round(self.trains * (1 + self.growth) ** years, 6))

    @property
    def peak(self) -> int:
        return max(map(self.after, range(self.years + 1)))

    @property
    def peak_stage(self) -> int:
        return max((start for start in self.services if self.after(start) == self.peak), default=0)

    def year(self, year: int) -> str:
        """As a sentence names it."""
        return f"year {year}" if self.first_year < _CALENDAR else str(year)

    def when(self, earliest: int, latest: int | None) -> str:
        """Some time from one year to another, which may be unknown."""
        if latest == self.first_year:
            return "from the start"
        if latest is None:
            return f"in {self.year(earliest)} at the earliest"
        if earliest == latest:
            return f"in {self.year(latest)}"
        if self.first_year == 0:
            return f"in {earliest} to {latest} years"
        return f"between {self.year(earliest)} and {self.year(latest)}"


def read_demand(case: Case, demand: Any, growth: float, years: int, first_year: int) -> Demand:
    growth = require_number("growth (a fraction: 0.02 is 2% a year)", growth, -0.5, 0.5)
    years, first_year = (
        require_whole("years", years, most=FURTHEST_YEAR),
        require_whole("first_year", first_year, most=9999),
    )
    if demand is None or isinstance(demand, Real):
        trains = case.trains if demand is None else require_whole("demand", demand, 1, MOST_TRAINS)
        plan = Demand(trains, growth, years, first_year)
    else:
        plan = _from_table(case, demand, years, first_year)
        if growth:
            plan = replace(plan, notes=(*plan.notes, "The demand is the table's, so no growth is added to it."))
    if plan.peak > MOST_TRAINS:
        raise InputError(f"The demand grows to {plan.peak:,} trains; the limit is {MOST_TRAINS:,}.")
    return plan


def _from_table(case: Case, table: Any, years: int, first_year: int) -> Demand:
    problems = Problems()
    by_year: dict[int, dict[str, Traffic]] = defaultdict(dict)
    for row in read_table(table, SERVICE_PLANS, problems):
        name, service = row["type"], by_year[row["year"]]
        if name not in case.type_by_name:
            problems.add(row.place, f'the case has no train type "{name}".{did_you_mean(name, case.type_by_name)}')
        elif name in service:
            problems.add(row.place, f'"{name}" is listed twice for {row["year"]}.')
        else:
            service[name] = _traffic(case, row)
    if not by_year and not problems:
        problems.add("", "The table of demand has no rows.")
    problems.raise_if_any()
    earliest, latest = min(by_year), max(by_year)
    if first_year == 0 and earliest >= _CALENDAR:
        first_year = earliest
    if latest < first_year or latest - first_year > FURTHEST_YEAR:
        raise InputError(
            f"The table of demand runs from {earliest} to {latest}, but first_year is {first_year}. "
            f"Its last year must be from that year to {FURTHEST_YEAR} later."
        )
    services, notes = {0: case.traffic}, []
    for year, service in sorted(by_year.items()):
        if not any(traffic.count for traffic in service.values()):
            raise InputError(f"The table of demand has no trains in {year}.")
        before = services[max(services)]
        if left_out := [traffic.type for traffic in before if traffic.count and traffic.type not in service]:
            notes.append(f"A year's rows are its whole service, so that of {year} has no {some(left_out)}.")
        services[max(0, year - first_year)] = tuple(service.values())
    trains = sum(traffic.count for traffic in services[0])
    return Demand(trains, 0.0, max(years, latest - first_year), first_year, services, tuple(notes))


def _traffic(case: Case, row: Row) -> Traffic:
    """An empty field keeps the case's rule, and a regular service that changes its count stays regular."""
    own = next((traffic for traffic in case.traffic if traffic.type == row["type"]), Traffic(row["type"], 0))
    given = {name: row[name] for name in ("every_s", "at_s") if row[name] is not None}
    traffic = replace(
        own, count=row["count"], tolerance_s=row["tolerance_s"] or own.tolerance_s, place=row.place, **given
    )
    keeps_interval = "every_s" in given or traffic.count == own.count or case.period_s is None
    return traffic if keeps_interval else with_even_interval(traffic, int(case.available_s))
