"""The result of compressing a station's traffic."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from capkit.capacity.answer import StationResult
from capkit.capacity.compress.fixed import ASK_INSTEAD, HOW_TO_SET_ASIDE, Stretch, longest_stretch
from capkit.capacity.compress.question import Question
from capkit.core.brief import Brief, Figure, bracketed
from capkit.core.wording import coming_round, counted, duration, some
from capkit.layout.routing.cap import Pairs, capped_pairs
from capkit.layout.routing.signalling import assumptions
from capkit.station import occupation
from capkit.station.case import HOUR_S, Case
from capkit.station.wording.case import subject, time_of, trains_in
from capkit.station.wording.places import place_of

_SUMS = {"ends": "Sum of all movements' ends", "begins-and-ends": "Sum of all movements' begins and ends"}
_EXPLAINS_MOST = 0.85  # the share of the time found that a sure bottleneck's trains are proven to need
_SETS_THE_TIME = 0.4  # the least share of the occupation that a fixed time must span to be its cause


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Compression(StationResult):
    """`value` and `bound` are in seconds of the objective.

    A cyclic timetable has the trains of `periods` periods, in which its tracks come round. `bound` holds for that many,
    and `any_periods_bound` for every number. Either is None where it is proven that there is no such timetable.
    """

    objective: str
    method: str
    cyclic: bool
    buffer_s: int
    occupation_s: int | None
    binding: tuple[str, ...]  # the cells, or borders, whose load gives the bound
    history: pd.DataFrame  # elapsed_s, value, bound
    binding_types: tuple[str, ...] = ()  # the trains of these types alone...
    binding_s: int = 0  # ...are proven to need this long in the binding cells
    stretch: Stretch | None = None  # a fixed time that asks for more than the station's load does
    periods: int = 1
    any_periods_bound: int | None = 0

    @cached_property
    def question(self) -> Question:
        return Question(self.case, self.objective, self.cyclic, self.buffer_s, self.periods)

    @property
    def fixed(self) -> str:
        """Empty, unless the case's fixed times set the occupation. It then says which, and there is no capacity."""
        stretch = self.stretch
        if stretch is None or stretch.least_s < _SETS_THE_TIME * (self.occupation_s or 0):
            return ""
        if self.cyclic and (self.bound or 0) > stretch.least_s:  # the station is proven to need more
            return ""
        return f"{stretch.rules} take {duration(stretch.least_s)} or more on any layout: {stretch.cause}."

    @property
    def trains(self) -> int:
        return self.case.trains

    @property
    def period_s(self) -> int | None:
        return self.occupation_s if self.cyclic else None

    @property
    def occupation_rate(self) -> float | None:
        return None if self.occupation_s is None else self.occupation_s / self.case.available_s

    @property
    def capacity(self) -> int | None:
        """Trains of this mix in the period, or else in the operating time, at this timetable's density."""
        return self._trains_that_fill(self.occupation_s)

    @property
    def capacity_bound(self) -> int | None:
        """The same at the bound: no timetable of these trains gives more. None unless occupation is minimised."""
        return self._trains_that_fill(self.least_occupation_s)

    @property
    def least_occupation_s(self) -> float | None:
        """The bound that holds however the tracks come round. None unless occupation is minimised."""
        if self.objective != "occupation":
            return None
        return self.any_periods_bound if self.cyclic else self.bound

    @property
    def trains_an_hour(self) -> float | None:
        return self.trains * HOUR_S / self.occupation_s if self.occupation_s and not self.fixed else None

    def _trains_that_fill(self, occupation_s: float | None) -> int | None:
        if not occupation_s or self.fixed:
            return None
        return math.floor(self.trains * self.case.available_s / occupation_s + 0.5)

    @cached_property
    def cells(self) -> pd.DataFrame:
        return occupation.by_cell(self.case, self.holds, (self.occupation_s or 0) * self.periods, self.cyclic)

    @cached_property
    def areas(self) -> pd.DataFrame:
        return occupation.by_area(self.cells)

    @property
    def bottleneck(self) -> str | None:
        """Of the places that give the bound, the cell that the binding trains hold longest, or else the first."""
        if self.timetable is None:
            return None
        cells = self.case.cell_by_name
        if self.binding and self.binding[0] not in cells:
            return self.binding[0]
        # Tracks and throats are not weighed against each other, since a track's time includes waiting.
        alike = [name for name in self.binding if name in cells and cells[name].kind == cells[self.binding[0]].kind]
        held = self.holds[self.holds["type"].isin(self.binding_types)] if self.binding_types else self.holds
        busy_s = occupation.by_cell(self.case, held, 1).set_index("cell")["busy_s"]
        return str(busy_s[[name for name in alike if name in busy_s] or busy_s.index].idxmax())

    @cached_property
    def capped(self) -> Pairs:
        """Pairs of ends whose left-out routes might beat the bound. Those of types with no price in it cannot."""
        priced = not self.infeasible and self.objective == "occupation" and self.binding_s >= (self.bound or 0)
        types = self.binding_types if priced and not self.case.couplings else ()
        return capped_pairs(self.case, types or [traffic.type for traffic in self.case.traffic if traffic.count])

    def brief(self) -> Brief:
        case, occupation_s = self.case, self.occupation_s
        caveats = [*self.notes, *self._budget_sentences()]
        assumed = [*self.assumed, *about_the_layout(case, self.capped)]
        how = [HOW_TO_SET_ASIDE] if self.fixed else []
        if occupation_s is None:
            finding, advice = "no timetable was found, nor is it proven that none exists", "Search for longer."
            if self.infeasible:
                finding, advice = "no timetable exists", "Ease the rules, or run fewer trains."
                if self.cyclic and self.any_periods_bound is not None:
                    finding += f" in which {coming_round(self.periods)}"
            advice = ASK_INSTEAD if self.fixed else advice
            return Brief(f"{subject(case)}: {finding}.", advice=[advice], caveats=caveats, assumed=assumed, detail=how)

        trains = counted(self.trains, "train")
        label = f"Period of {trains}" if self.cyclic else f"Time for {trains}"
        figures = [bracketed(label, occupation_s, self.least_occupation_s, duration)]
        if self.objective in _SUMS:
            figures.append(bracketed(_SUMS[self.objective], self.value or 0, self.bound, "{:,} s".format))
            caveats.append("That sum was minimised, and not the time, so the capacity may be greater.")
        if self.capacity is None:
            finding = "the fixed times set how long the trains take, so that is no measure of capacity"
            return Brief(
                f"{subject(case)}: {finding if self.fixed else 'no limit, as the trains take no time'}.",
                figures,
                reason=[self.fixed],
                advice=[ASK_INSTEAD if self.fixed else "Give the case its blocking times or margins."],
                caveats=caveats,
                assumed=assumed,
                detail=how,
            )

        stretch = longest_stretch(case, self.cyclic)
        if stretch and stretch.least_s > occupation_s / 2:
            caveats.append(f"{stretch.rules} take most of this time. Without them the station may take more.")
        buffer = f"a buffer of {duration(self.buffer_s)}" if self.buffer_s else "no buffer between trains"
        headline, capacity = self._capacity(occupation_s, self.capacity)
        reason, advice = self._cause(occupation_s)
        return Brief(
            f"{subject(case)}: {headline}.",
            [capacity, *figures],
            reason=[reason],
            advice=[advice],
            caveats=caveats,
            assumed=["this mix of trains", buffer, *assumed],
            detail=[*self._proofs(), *_signalling(case)],
        )

    def _capacity(self, occupation_s: int, capacity: int) -> tuple[str, Figure]:
        case, least_s, trains = self.case, self.least_occupation_s, counted(self.trains, "train")
        if self.cyclic and case.period_s is None:  # these may be a peak's trains, which no day keeps up
            found = self.trains * HOUR_S / occupation_s
            figure = bracketed(
                "Trains an hour", found, self.trains * HOUR_S / least_s if least_s else None, "{:.1f}".format
            )
            return f"{trains} can repeat every {duration(occupation_s)}, which is {found:.1f} an hour", figure
        use = f"The traffic of {trains} takes {self.occupation_rate:.0%} of the time"
        if case.period_s and least_s and occupation_s > case.period_s:
            proof = "is proven not to" if least_s > case.period_s else "was not found to"
            use = f"The traffic of {trains} {proof} fit"
        figure = bracketed(f"Trains {time_of(case)}", capacity, self.capacity_bound)
        return f"a capacity of {trains_in(case, capacity)}. {use}", figure

    def _cause(self, occupation_s: int) -> tuple[str, str]:
        """Where the bottleneck is, and what follows from that."""
        shares = self.cells.set_index("cell")["share"]
        name = self.bottleneck if self.binding and self.binding_s else str(shares.idxmax())
        place = place_of(self.case, name)
        held = f", held {shares[name]:.0%} of the time" if shares.get(name) else ""
        if self.binding and self.binding_s >= _EXPLAINS_MOST * occupation_s:
            return f"The bottleneck is {place}{held}.", f"To run more trains, relieve {place} first."
        advice = "Search for longer before you rely on this figure, or on any one bottleneck."
        if self.status == "optimal":
            advice = "To run more trains, try changes in several places, since no one place sets the limit."
        if self.binding and self.binding_s:
            return f"The bottleneck may be {place}{held}.", advice
        return f"No bottleneck is proven. The busiest place is {place}{held}.", advice

    def _proofs(self) -> list[str]:
        lines = []
        if self.binding and self.binding_s:
            types = self.binding_types or tuple(self.question.counts)
            trains = counted(sum(self.question.counts[name] for name in types), "train")
            others = f" and {counted(len(self.binding) - 1, 'other place')}" if len(self.binding) > 1 else ""
            lines.append(
                f"At the bottleneck{others}, it is proven that {trains} ({some(types, 4)}) "
                f"cannot take less than {duration(self.binding_s)}."
            )
        if self.cyclic and self.bound and self.bound != self.any_periods_bound:
            lines.append(f"If {coming_round(self.periods)}, no period is shorter than {duration(self.bound)}.")
        return lines

    def summary(self) -> dict[str, Any]:
        names = (
            *("trains", "occupation_s", "occupation_rate", "capacity", "capacity_bound", "bottleneck"),
            *("trains_an_hour", "objective", "method", "cyclic", "buffer_s", "periods", "any_periods_bound"),
        )
        own = {"period_s": self.case.period_s, "fixed": self.fixed or None, "capped": list(map(list, self.capped))}
        binding = {"binding_s": self.binding_s, "binding_types": list(self.binding_types)}
        binding["binding_cells"] = list(self.binding)
        return super().summary() | {name: getattr(self, name) for name in names} | own | binding


def about_the_layout(case: Case, capped: Pairs) -> list[str]:
    """What a capacity takes for granted, where the routes and times come from a diagram."""
    phrases = ["only the quickest few routes between some ends"] if capped else []
    if case.diagram and (nodes := sum(node.assumed for node in case.diagram.nodes)):
        phrases.append(f"{counted(nodes, 'node')} of the diagram")
    if _signalling(case):
        phrases.append("blocking times with some signalling left out or guessed")
    return phrases


def _signalling(case: Case) -> list[str]:
    """What was left out or assumed, if capkit derived the blocking times."""
    return assumptions(case) if case.diagram and case.derivation and case.derivation.values("route") else []
