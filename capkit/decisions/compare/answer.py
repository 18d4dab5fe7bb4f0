"""The result of `compare`: the gain within a proven interval, the bottlenecks, and the conflicts that vanish."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from capkit.capacity.compress.answer import Compression, place_of
from capkit.capacity.compress.fixed import ASK_INSTEAD, SET_ASIDE
from capkit.core.files.output import safe_names
from capkit.core.wording import coming_round, counted
from capkit.decisions.answer import SchemesAnswer, timetables
from capkit.decisions.movements import at_once, movement, routes_taken
from capkit.decisions.service import Service
from capkit.decisions.side_by_side import Gain, gain, includes
from capkit.layout.routing.cap import cap_sentences
from capkit.station.case import trains_in

_FIGURES = (
    *("trains", "value", "bound", "status", "gap", "occupation_rate", "capacity", "capacity_bound", "bottleneck"),
    *("trains_an_hour", "periods", "any_periods_bound"),
)
_CONFLICTS_NAMED = 3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(SchemesAnswer):
    """`results` has each scheme's compression. `gain`, `gain_low` and `gain_high` are the second's over the first.

    `repeats` has the results of each independent search, where the proof left the order of the schemes open.
    `service` has each scheme's plan, where the case has a period, and `service.table` its buffer, paths and delays.
    """

    results: dict[str, Compression]
    repeats: tuple[dict[str, Compression], ...] = ()
    service: Service | None = None

    @property
    def gain(self) -> float | None:
        return self._gain.gain

    @property
    def gain_low(self) -> float | None:
        return self._gain.gain_low

    @property
    def gain_high(self) -> float | None:
        return self._gain.gain_high

    @cached_property
    def _gain(self) -> Gain:
        return gain(*list(self.results.values())[:2])

    @property
    def gain_spread(self) -> tuple[float, float] | None:
        """The least and the greatest gain that the independent searches found. It is an estimate, and no proof."""
        return self._spread(*list(self.results)[:2])

    def _spread(self, first: str, other: str) -> tuple[float, float] | None:
        gains = [found for each in self.repeats if (found := gain(each[first], each[other]).gain) is not None]
        _, low, high = gain(self.results[first], self.results[other])
        if not gains or low is None or high is None:
            return None
        return min(high, max(low, min(gains))), min(high, max(low, max(gains)))  # beyond these it is surely luck

    @property
    def status(self) -> str:
        """The worst of the schemes' statuses."""
        statuses = (result.status for result in self.results.values())
        return min(statuses, key=("infeasible", "unknown", "feasible", "optimal").index)

    @cached_property
    def schemes(self) -> pd.DataFrame:
        """A row for each scheme, with its bracket, capacity and bottleneck."""
        return pd.DataFrame({"scheme": name, **_figures(result)} for name, result in self.results.items())

    @cached_property
    def gains(self) -> pd.DataFrame:
        """A row for each pair: the gain of `scheme` `over` one that was named before it."""
        rows = [
            (b, a, *gain(self.results[a], self.results[b]), *(self._spread(a, b) or (None, None)))
            for a, b in combinations(self.results, 2)
        ]
        numbers = [*Gain._fields, "spread_low", "spread_high"]
        return pd.DataFrame(rows, columns=["scheme", "over", *numbers]).astype(dict.fromkeys(numbers, float))

    @cached_property
    def cells(self) -> pd.DataFrame:
        """How long each scheme's timetable holds each cell. `rate` is that over the period or the day."""
        frames = [
            result.cells.assign(scheme=name, rate=result.cells["busy_s"] / result.periods / result.case.available_s)
            for name, result in self.results.items()
            if result.timetable is not None
        ]
        columns = ["scheme", "cell", "kind", "area", "busy_s", "share", "rate"]
        return pd.concat(frames, ignore_index=True)[columns] if frames else pd.DataFrame(columns=columns)

    @cached_property
    def conflicts(self) -> pd.DataFrame:
        """Pairs of movements that can be made at once in `scheme` but not in the first (`vanishes`), or the reverse.

        The pairs that the scheme's timetable uses most come first.
        """
        (_, base), *others = ((name, at_once(result.case)) for name, result in self.results.items())
        rows = []
        for name, parallel in others:
            shared = [name for name in base.index if name in parallel.index]
            before, after = (table.loc[shared, shared].to_numpy(bool) for table in (base, parallel))
            uses = Counter(map(movement, routes_taken(self.results[name])))
            changed = np.argwhere(np.triu(before != after)).tolist()
            changed.sort(key=lambda pair: -uses[shared[pair[0]]] * uses[shared[pair[1]]])
            rows += [(name, shared[i], shared[j], "vanishes" if after[i, j] else "appears") for i, j in changed]
        return pd.DataFrame(rows, columns=["scheme", "movement", "other_movement", "change"])

    def sentences(self) -> list[str]:
        first, *others = self.results
        lines = [line for other in others for line in self._gain_sentences(first, other)]
        fixed = next((result.fixed for result in self.results.values() if result.fixed), "")
        if self.service and self.service.plans:
            # Where fixed times leave no gain in capacity to give, the service is the answer.
            changes = [self.service.headline(first, other) for other in others]
            lines = [*changes, *self.service.sentences(), *lines] if fixed else [*lines, *changes]
        if len(names := {result.case.name for result in self.results.values()}) == 1:
            lines[0] = f"{names.pop()}: {lines[0]}"
        if fixed and self.service and self.service.plans:
            lines += [fixed, SET_ASIDE]
        else:
            if fixed:
                lines += [fixed, ASK_INSTEAD]
            lines += [_bracket_sentence(name, result) for name, result in self.results.items()]
            lines += self.service.sentences() if self.service else ()
        for other in others:
            lines += self._changes(first, other)
        if len({frozenset((t.type, t.count) for t in r.case.traffic if t.count) for r in self.results.values()}) > 1:
            lines.append("The cases have different traffic, so the gain is not that of the layout alone.")
        cases = [result.case for result in self.results.values()]
        if len({case.period_s for case in cases}) > 1:
            lines.append("The cases have different periods, so the gain is in trains an hour.")
        elif len({case.available_s for case in cases}) > 1:
            lines.append("The cases have different operating hours, and the gain counts those too.")
        lines += cap_sentences(tuple(dict.fromkeys(pair for one in self.results.values() for pair in one.capped)))
        return lines + self._last_sentences(self.status == "optimal" and self.service is None)

    def _gain_sentences(self, first: str, other: str) -> list[str]:
        a, b = self.results[first], self.results[other]
        estimate, low, high = gained = gain(a, b)
        plans = self.service.plans if self.service else {}
        # A service whose tracks take several periods to come round has a plan, though it may have no compression.
        timetabled = {name for found in (self.results, plans) for name, own in found.items() if own.value is not None}
        if timetabled >= {first, other} and (a.fixed or b.fixed):
            what = "period" if a.cyclic else "occupation"
            return [
                f"{first} and {other} both run these trains. Their fixed times set the {what}, so it compares nothing."
            ]
        if estimate is None or low is None or high is None:
            return [
                f"The gain of {other} over {first} cannot be bracketed: that needs a timetable and a bound for both."
            ]
        if low == high:
            same = f"{other} has the same capacity as {first}"
            return [f"{f'{other} gains {low:.1%} in capacity over {first}' if low else same}, and that is proven."]
        proof = "so a gain is proven" if low > 0 else "so it is proven worse" if high < 0 else "so no gain is proven"
        found = f"{estimate:.1%} more" if estimate >= 0 else f"{-estimate:.1%} less"
        change = f"an estimated {found} capacity than" if estimate else "as much capacity, by the timetables found, as"
        lines = [f"{other} has {change} {first}. The true gain lies between {gained.interval()}, {proof}."]
        if (narrower := gain(a, b, as_searched=True)) != gained:
            exact = narrower.gain_low == narrower.gain_high
            limits = "the estimate is exact" if exact else f"the gain lies between {narrower.interval()}"
            lines.append(f"If {coming_round(a.periods)}, as in the timetables found, {limits}.")
        if spread := self._spread(first, other):
            least, most = (f"{end:.1%}" for end in spread)
            plural = "es" if len(self.repeats) > 1 else ""
            lines.append(
                f"In {len(self.repeats)} short, independent search{plural} of each scheme, the "
                f"gain found was {least if least == most else f'{least} to {most}'}. That is an estimate too, no proof."
            )
        return lines

    def _changes(self, first: str, other: str) -> list[str]:
        a, b = self.results[first], self.results[other]
        lines = []
        if a.bottleneck and b.bottleneck and not (a.fixed or b.fixed):
            was, now = (place_of(result.case, result.bottleneck) for result in (a, b))
            if a.bottleneck == b.bottleneck:
                lines.append(f"The bottleneck stays at {was} in {other}.")
            elif a.binding and set(a.binding) == set(b.binding):
                lines.append(f"The bottleneck stays in the same cells in {other}, though the busiest is {now}.")
            else:
                lines.append(f"The bottleneck moves from {was} to {now} in {other}.")
        for change, verb in (("vanishes", "removes"), ("appears", "adds")):
            pairs = self.conflicts[(self.conflicts["scheme"] == other) & (self.conflicts["change"] == change)]
            named = [f"{row.movement} against {row.other_movement}" for row in pairs[:_CONFLICTS_NAMED].itertuples()]
            if named:
                count = f"{counted(len(pairs), 'conflict')} between movements"
                lines.append(
                    f"{other} {verb} {count}{', such as' if len(pairs) > len(named) else ':'} {'; '.join(named)}."
                )
        for larger, smaller in ((other, first), (first, other)):
            if includes(self.results[larger].case, self.results[smaller].case):
                return [*lines, f"{larger} has all the routes of {smaller}, so it cannot be worse."]
        return lines

    def summary(self) -> dict[str, Any]:
        second = list(self.results.values())[1]
        return {
            **super().summary(),
            **self._gain._asdict(),
            "gain_spread": self.gain_spread and list(self.gain_spread),
            "fixed": next((result.fixed for result in self.results.values() if result.fixed), None),
            "value": second.value,
            "bound": second.bound,
            "status": self.status,
            "schemes": list(self.results),
            "results": {
                name: _figures(result) | {"folder": self._folders[name]} for name, result in self.results.items()
            },
            "service": self.service and self.service.figures,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        # Not "cells", which would take the place of a case's file in its own folder.
        tables = {"schemes": self.schemes, "gains": self.gains, "by_cell": self.cells, "conflicts": self.conflicts}
        if self.service and self.service.plans:
            tables["service"] = self.service.table
            tables |= timetables("plans", self.service.plans)
        return tables | timetables("timetables", self.results)

    @cached_property
    def _folders(self) -> dict[str, str]:
        return safe_names(self.results, ["summary.json", *(f"{name}.csv" for name in self.tables())])

    def _files(self) -> dict[str, str | bytes | None]:
        files = {name: content for name, content in super()._files().items() if name != "timetables.csv"}
        for name, result in self.results.items():
            files |= {f"{self._folders[name]}/{file}": content for file, content in result._files().items()}
        return {"service.csv": None, "plans.csv": None} | files


def _figures(result: Compression) -> dict[str, Any]:
    return {name: getattr(result, name) for name in _FIGURES}


def _bracket_sentence(name: str, result: Compression) -> str:
    given = f" if {coming_round(result.periods)}"
    if result.value is None:
        if not result.infeasible:
            return f"{name}: no timetable was found."
        return f"{name}: it is proven that no timetable exists{'' if result.any_periods_bound is None else given}."
    span = f"a period of {result.value:,} s" if result.cyclic else f"{result.value:,} s"
    if result.fixed:
        return f"{name}: the {counted(result.trains, 'train')} keep their fixed times, in {span}."
    proof = f"at least {result.any_periods_bound:,} s, proven"
    if result.status == "optimal":
        proof = "proven optimal" if result.any_periods_bound == result.value else f"{proof}; optimal{given}"
    capacity = f", a capacity of {trains_in(result.case, result.capacity)}" if result.capacity else ""
    if result.cyclic and result.case.period_s is None:
        capacity = f", which is {result.trains_an_hour:.1f} trains an hour"
    return f"{name}: {span} for {counted(result.trains, 'train')} ({proof}){capacity}."
