"""What each scheme does for one repeating service: its buffer, its spare paths, and its minutes of delay."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capkit.capacity.plan.answer import Plan
from capkit.core.brief import Figure, side_by_side
from capkit.core.errors import InputError, did_you_mean, require_number
from capkit.core.wording import coming_round, duration
from capkit.decisions.side_by_side import includes
from capkit.station.case import Case
from capkit.timetables.delays.ranking import Punctuality
from capkit.timetables.delays.schemes import hours_of

_DISPATCHED_DAYS = 20  # for each timetable, since a dispatched day takes far longer to simulate
_DELAY_OPTIONS = (
    "entry_delay_s",
    "dwell_delay_s",
    "delayed_share",
    "measured_delays",
    "on_time_s",
    "priorities",
    "days",
)
_DELAY_COLUMNS = ("delay_min", "delay_min_low", "delay_min_high", "punctuality", "punctuality_low", "punctuality_high")
SERVICE_COLUMNS = (
    "scheme",
    "trains",
    "buffer_s",
    "buffer_bound_s",
    "spare_paths",
    "spare_paths_bound",
    "path_type",
    *_DELAY_COLUMNS,
    "periods",
)


class Interval(NamedTuple):
    found: float
    low: float
    high: float

    @property
    def may_be_none(self) -> bool:
        return self.low <= 0 <= self.high

    def without_noise(self) -> Interval:
        """With an estimate of 0, if the difference cannot be told from none."""
        return self._replace(found=0) if self.may_be_none else self


def difference(first: Case, other: Case, own: tuple[float, float], others: tuple[float, float]) -> Interval:
    """How much more the other layout has, within proven limits. Each has a figure that was found, and its bound."""
    low, high = others[0] - own[1], others[1] - own[0]
    if includes(other, first):
        low = max(low, 0)
    if includes(first, other):
        high = min(high, 0)
    return Interval(others[0] - own[0], low, high)


@dataclass(frozen=True)
class Terms:
    """Spare paths are of `path_type`, and keep `buffer_s`. `delays` has keywords of `punctuality`.

    The service runs for so many `hours` a day, which may be `assumed`.
    """

    path_type: str | None
    buffer_s: int
    dispatch: bool
    delays: Mapping[str, Any]
    hours: float
    assumed: bool


def terms_of(
    case: Case, path_type: str | None, buffer_s: int, dispatch: bool, delays: Any, hours: float | None = None
) -> Terms:
    if not isinstance(dispatch, bool):
        raise InputError(f"dispatch is {dispatch!r}, but must be True or False.")
    if delays is not None and not isinstance(delays, Mapping):
        raise InputError(f'delays is {delays!r}, but must be a dictionary such as {{"entry_delay_s": 90}}.')
    for name in (name for name in delays or () if name not in _DELAY_OPTIONS):
        known = ", ".join(_DELAY_OPTIONS)
        raise InputError(f'delays has "{name}", but takes only {known}.{did_you_mean(name, _DELAY_OPTIONS)}')
    if path_type is not None and (not isinstance(path_type, str) or path_type not in case.type_by_name):
        raise InputError(
            f'path_type: the case has no train type "{path_type}".{did_you_mean(path_type, case.type_by_name)}'
        )
    length = hours_of(case) if hours is None else require_number("hours_a_day", hours, most=24, above=True)
    keywords = {"days": _DISPATCHED_DAYS} if dispatch else {}
    return Terms(path_type, buffer_s, dispatch, keywords | dict(delays or {}), min(length, 24), hours is None)


@dataclass(frozen=True, eq=False)
class Service:
    """`spare` has the paths found and their proven limit, where a plan keeps the buffer.

    Bounds hold for the number of periods in which a plan's tracks come round. Those of the paths hold for any number,
    but in the schemes `with_fewer_proofs`.
    """

    plans: dict[str, Plan]
    terms: Terms
    spare: dict[str, tuple[int, int | None]] = field(default_factory=dict)
    with_fewer_proofs: frozenset[str] = frozenset()
    delays: Punctuality | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def figures(self) -> dict[str, dict[str, Any]]:
        rows = [] if self.delays is None else self.delays.table.replace([np.inf, np.nan], None).to_dict("records")
        simulated = {row["scheme"]: row for row in rows if None not in row.values()}
        return {
            name: {"trains": plan.case.trains, "buffer_s": plan.value, "buffer_bound_s": plan.bound}
            | dict(zip(("spare_paths", "spare_paths_bound"), self.spare.get(name, (None, None)), strict=True))
            | {"path_type": self.terms.path_type if name in self.spare else None}
            | {column: simulated.get(name, {}).get(column) for column in _DELAY_COLUMNS}
            | {"periods": plan.periods}
            for name, plan in self.plans.items()
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        table = pd.DataFrame([{"scheme": name} | own for name, own in self.figures.items()], columns=SERVICE_COLUMNS)
        return table.astype(dict.fromkeys(SERVICE_COLUMNS[1:6], "Int64") | dict.fromkeys(_DELAY_COLUMNS, float))

    def saving(self, first: str, other: str) -> Interval | None:
        """The minutes of delay a day that `other` saves, on the same days, with its confidence interval."""
        if self.delays is None or any(self.figures.get(name, {}).get("delay_min") is None for name in (first, other)):
            return None
        if any(self.delays.samples[name].related for name in (first, other)):
            return None
        return Interval(*map(float, self.delays.difference(first, other, "delay_min")))

    def buffers(self) -> Figure:
        return side_by_side("Buffer between trains", {n: (p.value, p.bound) for n, p in self.plans.items()}, duration)

    def paths(self) -> list[Figure]:
        label = f"Spare {self.terms.path_type} paths"
        return [side_by_side(label, self.spare)] if self.spare else []

    def on_time(self) -> list[Figure]:
        shares = {
            name: f"{share:.0%}" for name, own in self.figures.items() if (share := own["punctuality"]) is not None
        }
        return [Figure("Trains on time", shares, "simulated")] if shares else []

    def reasons(self, first: str, *others: str) -> list[str]:
        """Where the service does not fit, and what the others do for its delays."""
        lines = [f"On {n} the service {plan.fit_in_words()}." for n, plan in self.plans.items() if plan.value is None]
        for other in others:
            if (saving := self.saving(first, other)) is None:
                continue
            least, most = sorted((abs(saving.low), abs(saving.high)))
            amount = f"about {abs(saving.found):,.0f} minutes of delay a day ({least:,.0f} to {most:,.0f})"
            change = f"saves {amount}" if saving.found > 0 else f"adds {amount}"
            lines.append(
                f"Against {first}, {other} {'makes no clear change in delay' if saving.may_be_none else change}."
            )
        return lines

    def caveats(self) -> list[str]:
        if self.delays and any(sample.related for sample in self.delays.samples.values()):
            return ["Too few independent timetables were found to compare delays. Search for longer.", *self.notes]
        return list(self.notes)

    def assumed(self) -> list[str]:
        phrases = [
            coming_round(plan.periods)
            for name, plan in self.plans.items()
            if plan.value is not None
            and (plan.periods > 1 or name in self.with_fewer_proofs or plan.bound != plan.any_periods_bound)
        ]
        if len(set(phrases)) > 1:
            phrases = ["tracks come round as in each scheme's plan"]
        if self.delays is not None:
            control = " with a dispatcher" if self.terms.dispatch else ""
            phrases.insert(0, f"{'typical' if self.delays.assumed else 'the given'} delays{control}")
        return phrases

    def clashes(self) -> list[str]:
        plans = self.plans.items()
        return [f"On {name} these cannot all be had: {'; '.join(plan.clash)}." for name, plan in plans if plan.clash]
