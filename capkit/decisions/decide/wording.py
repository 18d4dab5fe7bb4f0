"""A decision in a planner's words."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from capkit.core.wording import coming_round, counted
from capkit.decisions.decide.demand import FURTHEST_YEAR
from capkit.decisions.decide.headroom import ENOUGH, NOT_ENOUGH, UNDECIDED, judge
from capkit.decisions.decide.money import DOES_NOT_PAY, PAYS, money
from capkit.decisions.decide.stress import StressTest
from capkit.decisions.service import Interval
from capkit.station.case import time_of, trains_in

if TYPE_CHECKING:
    from capkit.decisions.decide.answer import Decision


class Wording:
    def __init__(self, decision: Decision) -> None:
        self.decision, self.plan, self.figures = decision, decision.demand, decision.figures
        self.cheapest, *self.dearer = decision.stations
        self.case = decision.stations[self.cheapest]

    def sentences(self) -> list[str]:
        decision, cheapest, contender = self.decision, self.cheapest, self._contender()
        today = decision.services.get(0)
        if today and today.plans:
            change = today.headline(cheapest, contender)
        else:
            change = self._paths(contender) if contender else self._room(cheapest)
        lines = [self._verdict(), change, self._advice(contender)]
        lines += [line for name in self.dearer for line in self._money(name)]
        lines += map(self._room, decision.stations)
        for name in self.dearer:
            if not self.plan.services:
                lines.append(self._paths(name))
            lines += self._shares(name)
        lines += today.sentences() if today else ()
        lines += map(self._test, decision.tests)
        if decision.values and self.dearer:
            lines.append(decision.values.sentence())
            if self.case.period_s:
                assumed = ", which is assumed (hours_a_day)" if decision.terms.assumed else ""
                lines.append(
                    f"The money counts these trains as repeating for {decision.terms.hours:g} h a day{assumed}."
                )
        if self.dearer and not decision.costs:
            lines.append(f"No costs were given, so {cheapest} is taken as the cheapest.")
        return list(dict.fromkeys(lines))

    def _contender(self) -> str | None:
        """The dearer scheme that a board should hear of: the one that is needed, or else worth most, or roomiest."""

        def merit(name: str) -> tuple[bool, float, int]:
            each = self.decision.appraisals.get(name)
            worth = max((npv.found for npv in each.npv_by_opening), default=0) if each else 0
            return name == self.decision.choice, worth, self.figures[name]["fits"]

        return max(self.dearer, key=merit, default=None)

    def _verdict(self) -> str:
        decision, plan = self.decision, self.plan
        names = {case.name for case in decision.stations.values()}
        subject = f"{self.case.name}: " if len(names) == 1 and list(decision.stations) != [self.case.name] else ""
        demand = trains_in(self.case, plan.peak)
        if plan.peak > plan.trains:
            demand += f" ({plan.trains:,} growing by {100 * plan.growth:.3g}% a year for {plan.years} years)"
        if len(plan.services) > 1:
            last = plan.year(plan.first_year + max(plan.services))
            demand = f"the service plans up to {last}, of at most {trains_in(self.case, plan.peak)}"
        rule = f"at an occupation rate of at most {100 * decision.max_rate:.4g}%"
        if decision.least_buffer_s is not None:
            rule = f"with the fixed times kept and a buffer of at least {decision.least_buffer_s:,} s"
        return f"{subject}{_in_words(decision.states)} for {demand}, {rule}."

    def _advice(self, name: str | None) -> str:
        need, appraisal = self._need(name), self.decision.appraisals.get(name or "")
        if name is None:
            return f"{need}."
        if appraisal is None:
            return f"{need}; whether {name} pays is not judged, since no path or minute of delay was given a value."
        if appraisal.state is None:
            benefit = appraisal.present_benefit()
            if benefit.high <= 0:
                return f"{need}; on the values given {name} earns nothing."
            if benefit.found <= 0:
                return (
                    f"{need}; {name} has no clear benefit, and cannot pay if it costs over {money(benefit.high)} more."
                )
            return f"{need}; {name} pays if it costs at most {_range(benefit)} more."
        opening = appraisal.telling_opening
        npv, year = appraisal.npv_by_opening[opening], self.plan.year(self.plan.first_year + opening)
        worth = f"a net present value of {_range(npv)}"
        if appraisal.state == PAYS:
            return f"{need}; on the values given {name} pays: opened in {year}, it has {worth}."
        if appraisal.state == DOES_NOT_PAY:
            return f"{need}; on the values given {name} pays in no planned year: opened in {year}, it has {worth}."
        worth = f"its net present value is between {money(npv.low)} and {money(npv.high)}"
        return f"{need}; on the values given it is open whether {name} pays: opened in {year}, {worth}."

    def _need(self, name: str | None) -> str:
        """What capacity alone asks for."""
        plan, cheapest, state = self.plan, self.cheapest, self.decision.states[self.cheapest]
        earliest, latest = (self.figures[cheapest][f"runs_out_{end}"] for end in ("earliest", "latest"))
        if state == ENOUGH:
            until = f"before {plan.year(earliest)}" if earliest else "for this demand"
            return f"Capacity gives no reason to build {until}"
        if state != NOT_ENOUGH:
            doubt = "a longer search can show whether more capacity is needed"
            if earliest > plan.first_year:
                return f"{cheapest} is proven enough until {plan.year(earliest - 1)}, but only {doubt}"
            return f"Only {doubt}"
        when = (
            f"between {plan.year(earliest)} and {plan.year(latest)}" if earliest < latest else f"in {plan.year(latest)}"
        )
        when = "from the start" if latest == plan.first_year else when
        if name and self.decision.states[name] == ENOUGH:
            return f"For capacity, {name} is needed {when}"
        if name is None:
            return f"More capacity is needed {when}"
        takes = "does not take" if self.decision.states[name] == NOT_ENOUGH else "is not proven to take"
        return f"More capacity is needed {when}, but {name} {takes} the greatest demand either"

    def _money(self, name: str) -> list[str]:
        appraisal, plan = self.decision.appraisals.get(name), self.plan
        if appraisal is None:
            return []
        benefit, cost = appraisal.present_benefit(), appraisal.extra_cost
        line = f"Opened in {plan.year(plan.first_year)}, {name} breaks even at an extra cost of {_range(benefit)}."
        if cost is not None:
            npv = appraisal.npv_by_opening[0]
            line += f" At {money(cost)}, it has a net present value of {_range(npv)}"
            if cost:
                line += f" and a benefit-cost ratio of {_range(benefit, lambda end: f'{end / cost:z.2f}')}"
            too_early = npv.high <= 0 and appraisal.state != DOES_NOT_PAY
            line += ", so it could pay only if opened later." if too_early else "."
        lines = [line]
        if appraisal.values.path_value and appraisal.values.delay_minute_value:
            parts = (f"{_range(appraisal.present_benefit(0, part))} from {part}" for part in appraisal.parts)
            lines.append(f"The present benefit of {name} is {' and '.join(parts)}.")
        high, low = (appraisal.figures[f"best_year_if_{end}"] for end in ("high", "low"))
        if high != low:
            years = ("never" if year is None else plan.year(year) for year in (high, low))
            lines.append(
                "The best year to open {} is {} with the greatest benefits, and {} with the least.".format(name, *years)
            )
        if appraisal.values.delay_minute_value and not self.decision.savings[name]:
            cause = "the case needs a period_s"
            if self.case.period_s:
                cause = "both need several timetables of a year's trains"
            lines.append(f"No saving of delay is counted for {name}: for that, {cause}.")
        return lines

    def _room(self, name: str) -> str:
        plan, room = self.plan, self.decision.rooms[name]
        if len(plan.services) > 1:
            return f"{name}: {'; '.join(self._stage(name, start) for start in plan.services)}."
        limit = "" if room.at_most is None else f", and it is proven that {room.at_most + 1:,} do not"
        earliest, latest = (self.figures[name][f"runs_out_{end}"] for end in ("earliest", "latest"))
        if earliest is None:
            when = f"It does not run out within {FURTHEST_YEAR} years." if plan.growth > 0 else ""
        elif latest == plan.first_year:
            when = "It is too small from the start."
        elif latest is None:
            when = f"It may run out as early as {plan.year(earliest)}."
        elif latest == earliest:
            when = f"It runs out in {plan.year(earliest)}."
        else:
            when = f"It runs out between {plan.year(earliest)} and {plan.year(latest)}."
        trains = trains_in(self.case, room.fits) if self.case.period_s else counted(room.fits, "train")
        rounds = f" if {coming_round(room.result.periods)}" if room.result and room.result.periods > 1 else ""
        return f"{name}: {trains} {'fits' if room.fits == 1 else 'fit'}{rounds}{limit}. {when}".strip()

    def _stage(self, name: str, start: int) -> str:
        state, fits = self.decision.state_in(name, start), self.decision.rooms_by_stage[start][name].fits
        trains = counted(self.plan.after(start), "train")
        text = f"{state} for the {trains} of {self.plan.year(self.plan.first_year + start)}"
        return text if state == ENOUGH else f"{text} ({fits:,} fit)"

    def _paths(self, name: str) -> str:
        figures, when = self.figures[name], time_of(self.case)
        found, low, high = (figures[f"extra_paths{end}"] for end in ("", "_low", "_high"))
        proof = "" if low is None or high is None else " (proven)" if low == high else f" (proven: {low:,} to {high:,})"
        paths = counted(abs(found), "more train path" if found >= 0 else "fewer train path")
        is_clear = (low is not None and low > 0) or (high is not None and high < 0)
        if found and not is_clear:
            return f"The search gave {name} {paths} {when} than {self.cheapest}, which cannot be told from none{proof}."
        text = f"{name} gives {paths} {when} than {self.cheapest}{proof}"
        cost, least, most = (figures[f"path_cost{end}"] for end in ("", "_low", "_high"))
        if cost is None:
            return f"{text}."
        return f"{text}, at a cost of {_range(Interval(cost, least or 0, most))} each."

    def _shares(self, name: str) -> list[str]:
        rows = self.decision.by_share[self.decision.by_share["scheme"] == name]
        if rows.empty:
            return []
        start, proven = self.figures[name]["gain_proven_from_share"], rows.loc[rows["gain_low"] > 0, "turnback_share"]
        subject = f"A gain in capacity of {name} over {self.cheapest} is proven"
        if start is not None:
            return [f"{subject} at a turn-back share of {start:.0%}, and at every greater share tried."]
        if len(proven):
            return [f"{subject} at these turn-back shares alone: {', '.join(f'{share:.0%}' for share in proven)}."]
        return [f"{subject} at none of the {len(rows)} turn-back shares tried."]

    def _test(self, test: StressTest) -> str:
        if not test.states:
            return f"The verdict was not tested with {test.name}, which this traffic cannot form."
        verdict, rule = judge(test.states), test.name
        if test.trains != self.plan.peak:
            rule += f" of {test.trains:,} trains"
        if verdict == judge(self.decision.states) and verdict[0] != UNDECIDED:
            return f"The verdict survives {rule}."
        changes = verdict[0] != UNDECIDED and self.decision.verdict != UNDECIDED
        return f"With {rule}{' the verdict changes:' if changes else ','} {_in_words(test.states)}."


def _in_words(states: Mapping[str, str]) -> str:
    (verdict, choice), names = judge(states), list(states)
    if choice is not None:
        if len(names) == 1:
            return f"{choice} is enough"
        price, verb = ("cheaper", "enough") if choice == names[0] else ("dearer", "needed")
        return f"the {price} layout, {choice}, is {verb}"
    if verdict != UNDECIDED:
        return (
            f"{names[0]} is not enough"
            if len(names) == 1
            else f"{'neither' if len(names) == 2 else 'no'} scheme is enough"
        )
    known = [f"{name} is {state}" for name, state in states.items() if state != UNDECIDED]
    doubtful = " or ".join(name for name, state in states.items() if state == UNDECIDED)
    return f"{', '.join(known) + ', but ' if known else ''}it is undecided within the gap whether {doubtful} is enough"


def _range(amount: Interval, written: Callable[[float], str] = money) -> str:
    found, low, high = map(written, amount)
    return found if low == high else f"{found} ({low} to {high})"
