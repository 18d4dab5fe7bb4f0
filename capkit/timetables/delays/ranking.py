"""Schemes ranked by their delays, with intervals that cover the choice of timetable and the luck of the days."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from capkit.capacity.plan.answer import Plan
from capkit.capacity.works import no_works
from capkit.core.answer import Answer
from capkit.core.brief import Brief, Figure
from capkit.core.budget import Budget
from capkit.core.errors import InputError, require_choice
from capkit.core.knock_on import Floats
from capkit.core.wording import counted

CONFIDENCE = 0.99  # high, since a ranking is asked for again and again and must not flip
MEASURES = ("punctuality", "delay_min")


class Estimate(NamedTuple):
    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Sample:
    """A scheme's timetables, each with its measures by day. `related` of them come from the plan's own."""

    plan: Plan
    hours: float
    runs: tuple[tuple[Plan, pd.DataFrame], ...] = ()
    related: int = 0

    @property
    def periods(self) -> int:
        return max(1, round(self.hours * 3600 / self.plan.period_s))


def estimate(*signed: Floats) -> Estimate:
    """Of the sum of some tables' means. Each is by timetable and day, and all have the same days.

    Each table's timetables are one source of spread, and the days one more. Welch's rule joins them.
    """
    sources = [*(table.mean(axis=1) for table in signed), np.sum([table.mean(axis=0) for table in signed], axis=0)]
    mean = float(sources[-1].mean())
    if min(map(len, sources)) < 2:
        return Estimate(mean, -math.inf, math.inf)
    variances = np.array([source.var(ddof=1) / len(source) for source in sources])
    if variances.sum() < 1e-20:
        return Estimate(mean, mean, mean)
    freedom = variances.sum() ** 2 / np.sum(variances**2 / [len(source) - 1 for source in sources])
    half = float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * math.sqrt(variances.sum()))
    return Estimate(mean, mean - half, mean + half)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Punctuality(Answer):
    """`punctuality` is the share of trains that leave on time, and `delay_min` all trains' minutes late in a day.

    An interval is for the mean over the timetables that `plan` makes. One timetable can lie well outside it.
    """

    samples: dict[str, Sample]
    on_time_s: float
    dispatch: bool
    assumed: bool
    budget: Budget
    confidence: float = CONFIDENCE

    @cached_property
    def _fitted(self) -> list[str]:
        return [name for name, sample in self.samples.items() if sample.runs]

    @cached_property
    def days(self) -> int:
        return min((len(days) for sample in self.samples.values() for _, days in sample.runs), default=0)

    def _measured(self, scheme: str, measure: str) -> Floats:
        if not (runs := self.samples[require_choice("the scheme", scheme, tuple(self.samples))].runs):
            raise InputError(f"No timetable was found for {scheme}, so it has no punctuality.")
        return np.array([days[require_choice("measure", measure, MEASURES)][: self.days] for _, days in runs])

    def difference(self, scheme: str, other: str, measure: str = "delay_min") -> Estimate:
        """The scheme's measure less the other's, on the same days."""
        own, others = self._measured(scheme, measure), self._measured(other, measure)
        return Estimate(0, 0, 0) if scheme == other else estimate(own, -others)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each scheme. One that has no timetable has no figures."""
        rows = []
        for name in self.samples:
            row: list[Any] = [name]
            for measure, most in zip(MEASURES, (1, math.inf), strict=True):
                found = estimate(self._measured(name, measure)) if name in self._fitted else [math.nan] * 3
                row += np.clip(found, 0, most).tolist()
            rows.append(row)
        return pd.DataFrame(rows, columns=["scheme", *(m + end for m in MEASURES for end in ("", "_low", "_high"))])

    @cached_property
    def timetables(self) -> pd.DataFrame:
        """A row for each timetable that was simulated."""
        rows = [
            (name, number, plan.value, *days[: self.days].mean())
            for name, sample in self.samples.items()
            for number, (plan, days) in enumerate(sample.runs, 1)
        ]
        return pd.DataFrame(rows, columns=["scheme", "timetable", "buffer_s", *MEASURES])

    @cached_property
    def best(self) -> str | None:
        """The scheme with fewer minutes of delay than every other, beyond doubt. None where the ranking is open."""
        names = self._fitted
        if len(names) < 2 or any(self.samples[name].related for name in names):
            return None
        beats = (n for n in names if all(self.difference(n, other).high < 0 for other in names if other != n))
        return next(beats, None)

    def brief(self) -> Brief:
        unfitted = [
            f"{name}: {sample.plan.brief().headline.partition(': ')[2]}"
            for name, sample in self.samples.items()
            if not sample.runs
        ]
        if not self._fitted:
            return Brief("No timetable was found, so there is no punctuality.", reason=unfitted)
        table, sample = self.table.set_index("scheme").loc[self._fitted], self.samples[self._fitted[0]]

        def figure(label: str, measure: str, written: Callable[[float], str]) -> Figure:
            rows = table[[measure, f"{measure}_low", f"{measure}_high"]].map(written).itertuples()
            return Figure(label, {name: f"{mean} ({low} to {high})" for name, mean, low, high in rows}, "simulated")

        caveats = [
            f"Only by starting from the plan were {counted(own.related, 'timetable')} of {name} found, so its interval "
            "may be too narrow. Raise the effort."
            for name, own in self.samples.items()
            if own.related
        ]
        if self.budget.interrupted:
            caveats.append("It was interrupted: these are the timetables so far.")
        spreads = self.timetables.groupby("scheme", sort=False)["punctuality"].agg(["min", "max"]).itertuples()
        return Brief(
            self._headline(),
            [
                figure("Trains on time", "punctuality", "{:.1%}".format),
                figure("Minutes late a day", "delay_min", "{:,.0f}".format),
            ],
            reason=unfitted,
            caveats=caveats,
            assumed=[
                f"the pattern repeats for {sample.hours:g} h",
                f"the same {counted(self.days, 'random day')}",
                "a dispatcher" if self.dispatch else "trains keep their order",
                "typical delays rather than measured ones" if self.assumed else "",
                *no_works(*(own.plan.case for own in self.samples.values())),
            ],
            detail=[
                f"The {self.confidence:.0%} intervals cover the choice of timetable and the luck of the days.",
                *(f"Single timetables of {name} have {low:.1%} to {high:.1%} on time." for name, low, high in spreads),
            ],
        )

    def _headline(self) -> str:
        table = self.table.dropna().sort_values("delay_min", kind="stable")
        ranked = table["scheme"].tolist()
        if len(ranked) == 1:
            return f"{ranked[0]}: {table['punctuality'].iloc[0]:.1%} of trains leave at most {self.on_time_s:g} s late."
        rival = min(ranked[1:], key=lambda name: self.difference(name, ranked[0]).low)
        saved = self.difference(rival, ranked[0])
        minutes = f"{saved.mean:,.0f} min of delay a day ({saved.low:,.0f} to {saved.high:,.0f})"
        if self.best:
            return f"{self.best} has the least delay: against {rival} it saves {minutes}."
        return f"The ranking is open: {ranked[0]} seems to save {minutes} against {rival}, which may be chance."

    def summary(self) -> dict[str, Any]:
        rows = self.table.replace([np.inf, np.nan], None).to_dict("records")
        run = {"confidence": self.confidence, "days": self.days, "seed": self.budget.seed, "dispatch": self.dispatch}
        return super().summary() | {"best": self.best, "schemes": rows, "on_time_s": self.on_time_s} | run

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"schemes": self.table, "timetables": self.timetables}
