"""The result of `decide`: the verdict, when each scheme runs out, and what each dearer one is worth."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.capacity.plan.answer import Plan
from capkit.core.brief import Brief
from capkit.decisions.answer import SchemesAnswer, timetables
from capkit.decisions.decide.demand import FURTHEST_YEAR, Demand
from capkit.decisions.decide.headroom import ENOUGH, Headroom, judge, worst
from capkit.decisions.decide.money import Appraisal, Values
from capkit.decisions.decide.stress import StressTest
from capkit.decisions.decide.wording import Wording
from capkit.decisions.service import SERVICE_COLUMNS, Interval, Service, Terms, difference
from capkit.decisions.side_by_side import Gain, gain
from capkit.station.case import HOUR_S, Case

_YEARS_SHOWN_BEYOND = 30
_NOTHING = Interval(0, 0, 0)
_OPTIONAL_TABLES = ("service", "appraisal", "appraisal_by_year")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Decision(SchemesAnswer):
    """`by_share` has each scheme's bracket, and its gain over the cheapest, at each share of turn-backs.

    `rooms_by_stage` and `services` are by the years since the first. With a `least_buffer_s`, the verdict is that of a
    service that keeps its fixed times and that buffer, and `max_rate` only tests it.
    """

    stations: dict[str, Case]
    rooms_by_stage: dict[int, dict[str, Headroom]]
    services: dict[int, Service]
    demand: Demand
    max_rate: float
    least_buffer_s: int | None
    costs: dict[str, float]
    values: Values | None
    terms: Terms
    tests: tuple[StressTest, ...]
    by_share: pd.DataFrame

    @property
    def verdict(self) -> str:
        """`cheaper is enough`, `dearer is needed`, `neither is enough` or `undecided`; for one scheme, its state."""
        return judge(self.states)[0]

    @property
    def choice(self) -> str | None:
        """The scheme that is proven enough while every cheaper one is proven not to be."""
        return judge(self.states)[1]

    @property
    def rooms(self) -> dict[str, Headroom]:
        """In the mix of the greatest demand."""
        return self.rooms_by_stage[self.demand.peak_stage]

    @property
    def results(self) -> dict[str, Compression | Plan]:
        """For each scheme, the checked timetable of the most trains that fit."""
        return {name: room.result for name, room in self.rooms.items() if room.result}

    def _room(self, name: str, years: int) -> Headroom:
        return self.rooms_by_stage[self.demand.stage(years)][name]

    def state_in(self, name: str, years: int) -> str:
        return self._room(name, years).state(self.demand.after(years))

    @cached_property
    def states(self) -> dict[str, str]:
        years = range(self.demand.years + 1)
        return {name: worst(self.state_in(name, n) for n in years) for name in self.stations}

    @cached_property
    def figures(self) -> dict[str, dict[str, Any]]:
        plan, years = self.demand, range(FURTHEST_YEAR + 1)

        def runs_out(name: str) -> dict[str, int | None]:
            doubtful = (n for n in years if self.state_in(name, n) != ENOUGH)
            too_small = (n for n in years if self._room(name, n).rules_out(plan.after(n)))
            firsts = (next((plan.first_year + n for n in found), None) for found in (doubtful, too_small))
            return dict(zip(("runs_out_earliest", "runs_out_latest"), firsts, strict=True))

        return {
            name: {"state": self.states[name], "fits": room.fits, "at_most": room.at_most}
            | runs_out(name)
            | {"cost": self.costs.get(name), **self._extra_paths(name)}
            | {"gain_proven_from_share": self._gain_proven_from(name), "periods": room.result and room.result.periods}
            for name, room in self.rooms.items()
        }

    @cached_property
    def schemes(self) -> pd.DataFrame:
        """A row for each scheme, the cheapest first. Extra paths and their costs are against the cheapest."""
        table = pd.DataFrame({"scheme": name, **figures} for name, figures in self.figures.items())
        whole = [name for name in table if name.startswith(("fits", "at_most", "runs_out", "extra_paths", "periods"))]
        return table.astype(dict.fromkeys(table.columns[2:], float) | dict.fromkeys(whole, "Int64"))

    @cached_property
    def robustness(self) -> pd.DataFrame:
        """A row for each stricter rule and scheme: its state, the occupation rate found and proven, and the verdict."""
        rows = []
        for test in self.tests:
            verdict = judge(test.states)[0] if test.states else "not tested"
            for place, name in enumerate(self.rooms):
                result, gained = test.results.get(name), Gain()
                rates: list[float | None] = [None, None]
                if result is not None:
                    rates = [s and s / result.case.available_s for s in (result.value, result.any_periods_bound)]
                    gained = gain(next(iter(test.results.values())), result) if place else gained
                rows.append((test.name, test.trains, verdict, name, test.states.get(name, verdict), *rates, *gained))
        numbers = ["occupation_rate", "rate_bound", *Gain._fields]
        table = pd.DataFrame(rows, columns=["rule", "trains", "verdict", "scheme", "state", *numbers])
        return table.astype(dict.fromkeys(numbers, float))

    @cached_property
    def demand_by_year(self) -> pd.DataFrame:
        """The planned years, and those beyond them until the schemes have run out."""
        plan = self.demand
        last = max((figures["runs_out_latest"] or 0) - plan.first_year for figures in self.figures.values())
        years = range(max(plan.years, min(last + 1, plan.years + _YEARS_SHOWN_BEYOND)) + 1)
        rows = [(plan.first_year + n, plan.after(n), n <= plan.years) for n in years]
        return pd.DataFrame(rows, columns=["year", "trains", "planned"])

    @cached_property
    def service(self) -> pd.DataFrame:
        """For a case with a period: each scheme's buffer, spare paths and delays, in each year that was planned."""
        columns, first_year = ["year", *SERVICE_COLUMNS], self.demand.first_year
        tables = [each.table.assign(year=first_year + n) for n, each in self.services.items() if each.plans]
        return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)

    @cached_property
    def appraisals(self) -> dict[str, Appraisal]:
        """Of each dearer scheme against the cheapest. There are none unless a path or a minute has a value."""
        cheapest, *dearer = self.stations
        years, first_year = range(self.demand.years + 1), self.demand.first_year
        return {
            name: Appraisal(
                [self._trains_gained(name, n) for n in years],
                self._minutes_saved(name),
                self.costs[name] - self.costs[cheapest] if self.costs else None,
                self.values,
                first_year,
            )
            for name in dearer
            if self.values
        }

    @cached_property
    def appraisal(self) -> pd.DataFrame:
        """A row for each dearer scheme: net present value, benefit-cost ratio, break-even cost and best year."""
        table = pd.DataFrame({"scheme": name, **each.figures} for name, each in self.appraisals.items())
        return table.astype({name: "Int64" if "year" in name else float for name in table.columns[2:]})

    @cached_property
    def appraisal_by_year(self) -> pd.DataFrame:
        """Each planned year's gains a day and its benefit, and the net present value of opening in it."""
        rows = []
        for name, each in self.appraisals.items():
            for n, gains in enumerate(zip(each.paths, each.minutes, each.benefits, strict=True)):
                npv = each.npv_by_opening[n] if each.npv_by_opening else [np.nan] * 3
                rows.append((name, each.first_year + n, *np.concatenate([*gains, npv])))
        names = ("trains_gained", "minutes_saved", "benefit", "npv")
        return pd.DataFrame(rows, columns=["scheme", "year", *(a + b for a in names for b in ("", "_low", "_high"))])

    def _trains_gained(self, name: str, years: int) -> Interval:
        """In a day. A path is worth something only once there is a train for it."""
        cheapest, trains = next(iter(self.stations)), self.demand.after(years)
        base, own = (
            (min(trains, room.fits), min(trains, room.limit))
            for room in (self._room(cheapest, years), self._room(name, years))
        )
        case = self.stations[name]
        periods = max(1, round(self.terms.hours * HOUR_S / case.period_s)) if case.period_s else 1
        return Interval(
            *(periods * end for end in difference(self.stations[cheapest], case, base, own))
        ).without_noise()

    @cached_property
    def savings(self) -> dict[str, dict[int, Interval]]:
        """Minutes of delay a day, by the years in which both schemes carry all the trains and were simulated."""
        cheapest, *dearer = self.stations
        return {
            name: {
                n: saving
                for n, service in self.services.items()
                if self.state_in(cheapest, n) == self.state_in(name, n) == ENOUGH
                and (saving := service.saving(cheapest, name))
            }
            for name in dearer
        }

    def _minutes_saved(self, name: str) -> list[Interval]:
        """In proportion to the trains between two simulated demands, or else as last simulated."""
        plan, known = self.demand, {n: saving.without_noise() for n, saving in self.savings[name].items()}
        years = range(plan.years + 1)
        if plan.services or len(known) < 2:
            return [known.get(max((start for start in known if start <= n), default=-1), _NOTHING) for n in years]
        simulated, ends = list(map(plan.after, known)), np.array(list(known.values())).T
        return [Interval(*(float(np.interp(plan.after(n), simulated, end)) for end in ends)) for n in years]

    def _extra_paths(self, name: str) -> dict[str, float | None]:
        cheapest = next(iter(self.rooms))
        base, room = self.rooms[cheapest], self.rooms[name]
        found = low = high = None
        if name != cheapest:
            brackets = (base.fits, base.limit), (room.fits, room.limit)
            extra = difference(self.stations[cheapest], self.stations[name], *brackets)
            found, low, high = (None if math.isinf(paths) else paths for paths in extra)

        def cost(paths: float | None) -> float | None:
            return (self.costs[name] - self.costs[cheapest]) / paths if self.costs and paths and paths > 0 else None

        paths = {"extra_paths": found, "extra_paths_low": low, "extra_paths_high": high}
        estimate = cost(found) if cost(low) is not None else None  # paths that may be the search's luck get no price
        return {**paths, "path_cost": estimate, "path_cost_low": cost(high), "path_cost_high": cost(low)}

    def _gain_proven_from(self, name: str) -> float | None:
        """The least share tried at which, and at every greater one tried, the gain is proven."""
        rows = self.by_share[self.by_share["scheme"] == name]
        shares, proven = rows["turnback_share"], rows["gain_low"] > 0
        above = shares[shares > max(shares[~proven], default=-1)]
        return float(above.min()) if len(above) else None

    def brief(self) -> Brief:
        return Wording(self).brief()

    def summary(self) -> dict[str, Any]:
        plan = self.demand
        return super().summary() | {
            "verdict": self.verdict,
            "choice": self.choice,
            "demand": plan.trains,
            "peak_demand": plan.peak,
            "growth": plan.growth,
            "years": plan.years,
            "first_year": plan.first_year,
            "max_rate": self.max_rate,
            "least_buffer_s": self.least_buffer_s,
            "schemes": self.figures,
            "service": {str(plan.first_year + n): service.figures for n, service in self.services.items()},
            "appraisal": {name: each.figures for name, each in self.appraisals.items()},
            "values": self.values and asdict(self.values) | {"assumed": list(self.values.assumed)},
            "robustness": {test.name: judge(test.states)[0] if test.states else None for test in self.tests},
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {name: getattr(self, name) for name in ("schemes", "robustness", "by_share", "demand_by_year")}
        tables |= {name: getattr(self, name) for name in _OPTIONAL_TABLES if len(getattr(self, name))}
        return tables | timetables("timetables", self.results)

    def _files(self) -> dict[str, str | bytes | None]:
        return {f"{name}.csv": None for name in ("timetables", *_OPTIONAL_TABLES)} | super()._files()
