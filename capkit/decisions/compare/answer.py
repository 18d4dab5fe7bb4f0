"""The result of `compare`: the gain within a proven interval, the bottlenecks, and the conflicts that vanish."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from capkit.capacity.compress.answer import Compression, about_the_layout
from capkit.capacity.compress.fixed import ASK_INSTEAD, HOW_TO_SET_ASIDE
from capkit.core.brief import Brief, Figure, side_by_side
from capkit.core.files.output import safe_names
from capkit.core.wording import coming_round, counted, duration
from capkit.decisions.answer import SchemesAnswer, timetables
from capkit.decisions.movements import at_once, movement, routes_taken
from capkit.decisions.service import Service
from capkit.decisions.side_by_side import Gain, gain
from capkit.station.case import HOUR_S
from capkit.station.wording.places import place_of

_FIGURES = (
    *("trains", "value", "bound", "status", "gap", "occupation_rate", "capacity", "capacity_bound", "bottleneck"),
    *("trains_an_hour", "periods", "any_periods_bound"),
)
_WHETHER_IT_PAYS = "To see whether the change is needed and pays, set it against your demand and its cost."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(SchemesAnswer):
    """`results` has each scheme's compression. `gain`, `gain_low` and `gain_high` are the second's over the first.

    `repeats` has the results of each independent search, where the proof left the order of the schemes open.
    `service` has each scheme's plan, where the case has a period, and `service.table` its buffer, paths and delays.
    """

    results: dict[str, Compression]
    repeats: tuple[dict[str, Compression], ...] = ()
    service: Service | None = None
    assumed: tuple[str, ...] = ()

    @cached_property
    def capacities(self) -> dict[str, tuple[float | None, float | None]]:
        """Each scheme's capacity and its bound, in `unit`. They are not rounded, so that they agree with the gain."""

        def capacity(result: Compression, occupation_s: float | None) -> float | None:
            time_s = HOUR_S if self._is_hourly else result.case.operating_s
            return result.trains * time_s / occupation_s if occupation_s and not result.fixed else None

        return {n: (capacity(r, r.value), capacity(r, r.any_periods_bound)) for n, r in self.results.items()}

    @property
    def unit(self) -> str:
        return "Trains an hour" if self._is_hourly else "Trains a day"

    @property
    def _is_hourly(self) -> bool:
        return any(result.case.period_s for result in self.results.values())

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

    def brief(self) -> Brief:
        first, *others = self.results
        cases = [result.case for result in self.results.values()]
        fixed = next((result.fixed for result in self.results.values() if result.fixed), "")
        # A time limit may end before the plans, which leaves a service with nothing but its notes.
        service = self.service if self.service and self.service.plans else None
        figures, reason, detail = [], [], [line for other in others for line in self._details(first, other)]
        if fixed:
            headline = "the fixed times set how long the trains take, so there is no capacity to compare."
            advice, detail = ASK_INSTEAD, [*detail, fixed, HOW_TO_SET_ASIDE]
        else:
            best = max(others, key=lambda name: self.capacities[name][0] or 0)
            headline, advice = self._verdict(first, best)
            figures = self._capacity_figures(first, others)
            reason = [self._without_timetable(name) for name, result in self.results.items() if result.value is None]
        assumed = [*self.assumed, *(p for r in self.results.values() for p in about_the_layout(r.case, r.capped))]
        if service:
            if fixed:
                headline, advice = _for_the_service(service, first, others), _WHETHER_IT_PAYS
                if all(plan.value is None for plan in service.plans.values()):
                    advice = "Ease the rules of the service, or run fewer trains."
            figures += [service.buffers(), *service.paths(), *service.on_time()]
            reason += service.reasons(first, *others)
            assumed += service.assumed()
            detail += service.clashes()

        caveats = self.service.caveats() if self.service else []
        if len({frozenset(result.question.counts.items()) for result in self.results.values()}) > 1:
            caveats.append("The cases have different traffic, so the gain is not that of the layout alone.")
        if len({case.operating_hours for case in cases}) > 1 and not self._is_hourly:
            caveats.append("The cases have different operating hours, and the gain counts those too.")
        return Brief(
            f"{cases[0].name}: {headline}"
            if len({case.name for case in cases}) == 1
            else f"Of these cases, {headline}",
            figures,
            reason=reason,
            advice=[advice],
            caveats=[*caveats, *self._last_sentences(self.status == "optimal" and self.service is None)],
            assumed=assumed,
            detail=detail,
        )

    def _verdict(self, first: str, other: str) -> tuple[str, str]:
        """The headline and the advice."""
        estimate, low, high = gained = gain(self.results[first], self.results[other])
        if estimate is None or low is None or high is None:
            finding = f"the gain of {other} over {first} cannot be told without a timetable for both."
            return finding, "Search for longer, or ease the rules."
        change = (
            f"{abs(estimate):.1%} {'more' if estimate > 0 else 'fewer'} trains than"
            if estimate
            else "as many trains as"
        )
        if gained.is_open:
            finding = f"{other} took {change} {first} in the timetables found, but no difference is proven."
            return finding, f"Do not choose between {first} and {other} on capacity, unless a longer search parts them."
        finding = f"{other} takes {change} {first}, and that is proven."
        if low < high:
            finding = f"{other} takes an estimated {change} {first}, and a {'gain' if low > 0 else 'loss'} is proven."
        return finding, _WHETHER_IT_PAYS if low > 0 else f"For capacity, there is no reason to prefer {other}."

    def _capacity_figures(self, first: str, others: list[str]) -> list[Figure]:
        figures = [side_by_side(self.unit, self.capacities, "{:,.1f}".format)]
        for other in others:
            estimate, low, high = gained = gain(self.results[first], self.results[other])
            if None not in gained:
                proof = Figure(f"Gain over {first}", {other: f"{estimate:z.1%}"}, "proven")
                figures.append(
                    proof if low == high else replace(proof, standing="found", range=f"between {gained.interval()}")
                )
        places = {name: place_of(r.case, r.bottleneck) for name, r in self.results.items() if r.bottleneck}
        return [*figures, Figure("Likely bottleneck", places)] if places else figures

    def _without_timetable(self, name: str) -> str:
        result = self.results[name]
        if not result.infeasible:
            return f"No timetable was found for {name}."
        given = "" if result.any_periods_bound is None else f" if {coming_round(result.periods)}"
        return f"It is proven that {name} has no timetable{given}."

    def _details(self, first: str, other: str) -> Iterator[str]:
        a, b = self.results[first], self.results[other]
        if (narrower := gain(a, b, as_searched=True)) != gain(a, b) and None not in narrower:
            limits = "is exact" if narrower.gain_low == narrower.gain_high else f"lies between {narrower.interval()}"
            yield f"If {coming_round(a.periods)}, the gain of {other} {limits}."
        if spread := self._spread(first, other):
            yield "Short, independent searches gave {} a gain of {:.1%} to {:.1%}, which is no proof.".format(
                other, *spread
            )
        for change, verb in (("vanishes", "removes"), ("appears", "adds")):
            pairs = self.conflicts[(self.conflicts["scheme"] == other) & (self.conflicts["change"] == change)]
            for row in pairs.head(1).itertuples():
                example = f"{row.movement} against {row.other_movement}"
                yield f"{other} {verb} {counted(len(pairs), 'conflict')} between movements, such as {example}."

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


def _for_the_service(service: Service, first: str, others: list[str]) -> str:
    """The headline where fixed times leave no gain in capacity to give."""
    other = max(others, key=lambda name: -1 if service.plans[name].value is None else service.plans[name].value or 0)
    before_s, after_s = service.plans[first].value, service.plans[other].value
    if before_s is None or after_s is None:
        fitted = [name for name, plan in service.plans.items() if plan.value is not None]
        return (
            f"the service was fitted only on {' and '.join(fitted)}."
            if fitted
            else "the service was fitted on no scheme."
        )
    if before_s == after_s:
        return f"the service has a buffer of {duration(after_s)} on {first} and on {other} alike."
    return f"{other} gives the service a buffer of {duration(after_s)}, against {duration(before_s)} on {first}."
