"""A decision in a planner's words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from capkit.capacity.works import no_works
from capkit.core.answer import budget_sentences
from capkit.core.brief import Brief, Figure, side_by_side
from capkit.core.wording import coming_round, duration
from capkit.decisions.decide.headroom import ENOUGH, NOT_ENOUGH, UNDECIDED, judge
from capkit.decisions.decide.money import DOES_NOT_PAY, OPEN, PAYS, money
from capkit.station.wording.case import subject, time_of, trains_in

if TYPE_CHECKING:
    from capkit.decisions.decide.answer import Decision

_WHETHER_IT_PAYS = {PAYS: "it pays", DOES_NOT_PAY: "it pays in no planned year", OPEN: "it is open whether it pays"}
_SEARCH_FOR_LONGER = "Search for longer before you decide."
_LOOK_FURTHER = "Look for a change that gains more, or plan for fewer trains."


class Wording:
    def __init__(self, decision: Decision) -> None:
        self.decision, self.plan, self.figures = decision, decision.demand, decision.figures
        self.cheapest, *self.dearer = decision.stations
        self.case = decision.stations[self.cheapest]
        self.contender = max(self.dearer, key=self._merit, default=None)

    def _merit(self, name: str) -> tuple[bool, float, int]:
        """The dearer scheme that a board should hear of is the one that is needed, or else worth most, or roomiest."""
        each = self.decision.appraisals.get(name)
        worth = max((npv.found for npv in each.npv_by_opening), default=0) if each else 0
        return name == self.decision.choice, worth, self.figures[name]["fits"]

    def brief(self) -> Brief:
        decision, rooms = self.decision, self.decision.rooms
        headline, advice = self._verdict()
        fits = {name: (room.fits, room.at_most) for name, room in rooms.items()}
        figures = [side_by_side(f"Trains {time_of(self.case)} that fit", fits)]
        reason = [f"The greatest demand is {trains_in(self.case, self.plan.peak)}."]
        caveats, assumed, detail = list(self._changed_verdicts()), list(self._assumed()), list(self._details())
        if today := decision.services.get(0):
            if today.plans:
                figures += [today.buffers(), *today.on_time()]
                reason += today.reasons(self.cheapest, *self.dearer)
            caveats += today.caveats()
            assumed += today.assumed()
            detail += [*map(Figure.sentence, today.paths()), *today.clashes()]
        opening = self.case.name if self.dearer else subject(self.case)
        if len({case.name for case in decision.stations.values()}) > 1:
            opening = "The verdict"
        return Brief(
            f"{opening}: {headline}.",
            [*figures, *self._money()],
            reason=reason,
            advice=[advice],
            caveats=[*caveats, *budget_sentences(decision.budget)],
            assumed=assumed,
            detail=[*detail, *decision.notes],
        )

    def _full(self, name: str) -> str:
        """When the demand outgrows a scheme that is not enough, or may not be."""
        return self.plan.when(self.figures[name]["runs_out_earliest"], self.figures[name]["runs_out_latest"])

    def _verdict(self) -> tuple[str, str]:
        """The headline and the advice."""
        states, choice, cheapest, other = self.decision.states, self.decision.choice, self.cheapest, self.contender
        last = self.plan.year(self.plan.first_year + self.plan.years)
        until = f" up to {last}" if self.plan.peak > self.plan.trains else ""
        if other is None:
            if states[cheapest] == ENOUGH:
                return f"the demand fits{until}", "Capacity gives no reason to build more."
            if states[cheapest] == UNDECIDED:
                return f"it is still open whether the demand fits{until}", _SEARCH_FOR_LONGER
            return f"the demand does not fit, as the station is full {self._full(cheapest)}", _LOOK_FURTHER
        if choice == cheapest:
            headline, appraisal = f"{cheapest} is enough{until}", self.decision.appraisals.get(other)
            if appraisal and appraisal.state == PAYS:
                return headline, f"Consider {other} all the same, since it pays on the values given."
            return headline, f"Keep to {cheapest}: capacity gives no reason to build more."
        if choice is not None:
            headline = f"{choice} is needed, since {cheapest} is full {self._full(cheapest)}"
            earliest = self.figures[cheapest]["runs_out_earliest"]
            when = "as soon as you can" if earliest == self.plan.first_year else f"by {self.plan.year(earliest)}"
            return headline, f"To carry all the trains, have {choice} open {when}."
        if UNDECIDED in states.values():
            doubtful = next(name for name, state in states.items() if state == UNDECIDED)
            headline = f"it is still open whether {doubtful} is enough"
            if states[cheapest] == NOT_ENOUGH:
                headline = f"{cheapest} is full {self._full(cheapest)}, and {headline}"
            return headline, _SEARCH_FOR_LONGER
        full = f"{cheapest} is full {self._full(cheapest)}, and {other} {self._full(other)}"
        if self._full(cheapest) == self._full(other):
            full = f"both layouts are full {self._full(other)}"
        if len(states) > 2:
            return f"no scheme solves the problem, as {full}", _LOOK_FURTHER
        return f"{other} does not solve the problem, as {full}", _LOOK_FURTHER

    def _money(self) -> Iterator[Figure]:
        for name, appraisal in self.decision.appraisals.items():
            label, amount, finding = "Extra cost at which it breaks even", appraisal.present_benefit(), ""
            if appraisal.state is not None:
                opening = appraisal.telling_opening
                label = f"Net present value, opened in {self.plan.year(self.plan.first_year + opening)}"
                amount, finding = appraisal.npv_by_opening[opening], _WHETHER_IT_PAYS[appraisal.state]
            found, low, high = map(money, amount)
            limits = "" if low == high else f"between {low} and {high}"
            yield Figure(label, {name: found}, range="; ".join(filter(None, [finding, limits])))

    def _changed_verdicts(self) -> Iterator[str]:
        for test in self.decision.tests:
            if test.states and judge(test.states) != judge(self.decision.states):
                states = ", ".join(f"{name} is {state}" for name, state in test.states.items())
                yield f"With {test.name}, {states}."

    def _assumed(self) -> Iterator[str]:
        decision, plan = self.decision, self.plan
        if plan.services:
            yield "the service plans given"
        elif plan.growth:
            yield f"{100 * plan.growth:.3g}% growth a year for {plan.years} years"
        if decision.least_buffer_s is None:
            yield f"at most {100 * decision.max_rate:.4g}% occupation"
        else:
            yield f"a buffer of {duration(decision.least_buffer_s)}"
        yield from no_works(*decision.stations.values())
        if decision.values and self.dearer:
            yield from decision.values.phrases()
            if self.case.period_s:
                yield f"this service for {decision.terms.hours:g} h a day"

    def _details(self) -> Iterator[str]:
        decision, verdict = self.decision, judge(self.decision.states)
        survived = [test.name for test in decision.tests if test.states and judge(test.states) == verdict]
        if survived and decision.verdict != UNDECIDED:
            yield f"The verdict survives each of these: {', '.join(survived)}."
        if untested := [test.name for test in decision.tests if not test.states]:
            yield f"The verdict was not tested with {', or with '.join(untested)}."
        for name, figures in self.figures.items():
            if decision.states[name] == ENOUGH and figures["runs_out_earliest"]:
                yield f"{name} is full {self._full(name)}."
            if (figures["periods"] or 1) > 1:
                yield f"The trains fit {name} if {coming_round(figures['periods'])}."
            if figures["path_cost"] is not None:
                yield f"Each further path of {name} costs about {money(figures['path_cost'])}."
            elif figures["extra_paths"] and (figures["extra_paths_low"] or 0) <= 0:
                yield f"It is not proven that {name} takes more trains than {self.cheapest}."
            if (share := figures["gain_proven_from_share"]) is not None:
                yield f"A gain of {name} is proven at each turn-back share tried from {share:.0%} up."
            if decision.values and decision.values.delay_minute_value and decision.savings.get(name) == {}:
                yield f"No saving of delay is counted for {name}: that needs a service that fits both schemes."
        if self.dearer and not decision.costs:
            yield f"No costs were given, so {self.cheapest} is taken as the cheapest."
