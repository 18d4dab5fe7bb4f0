"""What a dearer scheme is worth: its benefits in each year, discounted, against its extra cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from capkit.core.errors import require_number, require_whole
from capkit.decisions.service import Interval

_ASSUMED = {"discount_rate": 0.035, "life_years": 60, "days_a_year": 300}
_LONGEST_LIFE = 200
PAYS, DOES_NOT_PAY, OPEN = "pays", "does not pay", "open"


@dataclass(frozen=True)
class Values:
    """No value of money is ever assumed, since the currency is unknown: one that is not given counts as nothing."""

    path_value: float | None
    delay_minute_value: float | None
    discount_rate: float
    life_years: int
    days_a_year: float
    assumed: tuple[str, ...]

    def phrases(self) -> list[str]:
        """What the money rests on."""
        prices = {"a further train": self.path_value, "a minute of delay": self.delay_minute_value}
        return [
            *(f"{money(value) if value else 'nothing'} for {what}" for what, value in prices.items()),
            f"{100 * self.discount_rate:.4g}% discount over {self.life_years} years of {self.days_a_year:g} days",
        ]


def values_of(path_value: Any, delay_minute_value: Any, **terms: Any) -> Values | None:
    full = {name: _ASSUMED[name] if value is None else value for name, value in terms.items()}
    values = Values(
        None if path_value is None else require_number("path_value", path_value),
        None if delay_minute_value is None else require_number("delay_minute_value", delay_minute_value),
        require_number("discount_rate (a fraction: 0.035 is 3.5%)", full["discount_rate"], most=0.5),
        require_whole("life_years", full["life_years"], 1, _LONGEST_LIFE),
        require_number("days_a_year", full["days_a_year"], most=366, above=True),
        tuple(name for name, value in terms.items() if value is None),
    )
    return None if path_value is None and delay_minute_value is None else values


@dataclass(frozen=True, eq=False)
class Appraisal:
    """`paths` and `minutes` are the trains gained and the delay saved on a day of each planned year.

    Later years are as the last. The cost is paid in the year of opening, and all is discounted to the first year.
    """

    paths: Sequence[Interval]
    minutes: Sequence[Interval]
    extra_cost: float | None
    values: Values
    first_year: int

    @cached_property
    def benefits(self) -> Any:
        """By year: as found, at the least and at the most."""
        values = self.values
        paths = np.array(self.paths, float) * (values.path_value or 0)
        return (paths + np.array(self.minutes, float) * (values.delay_minute_value or 0)) * values.days_a_year

    def present_benefit(self, opening: int = 0) -> Interval:
        years = np.arange(opening, opening + self.values.life_years)
        worth = (1 + self.values.discount_rate) ** -years.astype(float)
        return Interval(*map(float, worth @ self.benefits[np.minimum(years, len(self.benefits) - 1)]))

    @cached_property
    def npv_by_opening(self) -> list[Interval]:
        """Empty without costs."""
        if self.extra_cost is None:
            return []
        costs = (self.extra_cost / (1 + self.values.discount_rate) ** year for year in range(len(self.paths)))
        return [Interval(*(end - cost for end in self.present_benefit(year))) for year, cost in enumerate(costs)]

    def best_opening(self, end: str = "found") -> int | None:
        """The earliest year of the greatest net present value, if that is above 0."""
        worth = [getattr(npv, end) for npv in self.npv_by_opening]
        best = max(worth, default=0)
        return next((year for year, npv in enumerate(worth) if npv > 0 and npv >= best * (1 - 1e-12)), None)

    @property
    def state(self) -> str | None:
        if self.extra_cost is None:
            return None
        if self.best_opening("low") is not None:
            return PAYS
        return DOES_NOT_PAY if self.best_opening("high") is None else OPEN

    @property
    def telling_opening(self) -> int:
        """The year whose figures show the `state`: the best by the estimate, unless that would show another."""
        best, sure = self.best_opening(), self.best_opening("low")
        if best is None:
            return self.best_opening("high") or 0
        return best if sure is None or self.npv_by_opening[best].low > 0 else sure

    @cached_property
    def figures(self) -> dict[str, Any]:
        """The net present value, the ratio and the break-even cost are for opening in the first year."""
        benefit, best = self.present_benefit(), self.best_opening()
        intervals: dict[str, Any] = {
            "npv": self.npv_by_opening[0] if self.npv_by_opening else None,
            "benefit_cost_ratio": [end / self.extra_cost for end in benefit] if self.extra_cost else None,
            "break_even_cost": benefit,
            "best_npv": None if best is None else self.npv_by_opening[best],
        }
        figures: dict[str, Any] = {"state": self.state, "extra_cost": self.extra_cost}
        for name, interval in intervals.items():
            figures |= dict(zip((name, f"{name}_low", f"{name}_high"), interval or [None] * 3, strict=True))
        for name, end in (("best_year", "found"), ("best_year_if_high", "high"), ("best_year_if_low", "low")):
            opening = self.best_opening(end)
            figures[name] = None if opening is None else self.first_year + opening
        return figures


def money(amount: float) -> str:
    if abs(amount) >= 1e6:
        decimals = 2 if abs(amount) < 1e7 else 1 if abs(amount) < 1e8 else 0
        return f"{amount / 1e6:,.{decimals}f} million"
    return f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:z.3g}"
