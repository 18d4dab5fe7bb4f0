"""What a saturation study may choose from, and the gate that each of its plans passes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from capkit.core.errors import InputError, RejectedTimetable, did_you_mean
from capkit.core.wording import some
from capkit.saturation import candidates as generate
from capkit.saturation.case import Candidate, Rules, SetLimits
from capkit.saturation.checker import Tally, broken_limits, broken_times, tally
from capkit.saturation.search.packing import Columns
from capkit.saturation.search.placements import Placements, blocks_of, place
from capkit.scheduling.station_problem import StationProblem, station_problem
from capkit.station.case import Case
from capkit.station.checker import require_valid, violations
from capkit.station.formations.couplings import coupled_types
from capkit.station.holds import holds, last_release_s
from capkit.station.validation import validate_for_solving
from capkit.station.variations import with_untimed_copies

INSERTION_INTERVAL_S = 60
_MOST_STAYS_OF_AN_INSERTION = 6


@dataclass(frozen=True)
class Offer:
    """`case` holds one scheme. `existing` is a valid timetable that stays as it is."""

    case: Case
    rules: Rules
    buffer_s: int
    ways: generate.Ways
    placements: Placements
    existing: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    def under(self, rules: Rules) -> Offer:
        """The same traffic with other connections or shifts. The finest shifts go if there would be too many."""
        try:
            placements = place(self.case, rules, self.ways, generate.candidates(self.case, rules, self.ways))
        except InputError:
            coarser = replace(rules, finest_shift_s=2 * rules.finest_shift_s)
            if coarser.shifts_s == rules.shifts_s:
                raise
            return self.under(coarser)
        return replace(self, rules=rules, placements=placements)

    def left_for_new_trains(self, limits: SetLimits) -> SetLimits:
        used = Tally(0, 0, 0) if self.existing is None else tally(self.case, self.rules, self.existing)
        depot, sets = (None if limit is None else limit - n for limit, n in zip(limits[:2], used[1:], strict=True))
        return SetLimits(depot, sets, limits.balance)

    def served(self, plan: Columns) -> dict[str, Candidate]:
        """The plan's trains in its order, under names that no other train has."""
        taken = {window.train for window in self.case.windows}
        taken.update(() if self.existing is None else self.existing["train"])
        chosen = [self.placements.candidates[index] for index in self.placements.packing.candidate[plan]]
        prefix = "" if self.existing is None else "new-"
        while any(prefix + candidate.name in taken for candidate in chosen):
            prefix += "new-"
        return {prefix + candidate.name: candidate for candidate in chosen}

    def checked(self, plan: Columns, limits: SetLimits) -> pd.DataFrame:
        """The whole timetable, existing trains included, once the checkers have passed it."""
        served = self.served(plan)
        timetable = new = self.placements.timetable(plan, list(served))
        if self.existing is not None:
            timetable = pd.concat([self.existing, new], ignore_index=True) if len(new) else self.existing
        require_valid(self.case, timetable, period_s=self.rules.period_s, buffer_s=self.buffer_s)
        slots = {name: (candidate.arrival, candidate.departure) for name, candidate in served.items()}
        used = tally(self.case, self.rules, timetable)
        for fault in chain(broken_limits(limits, used), broken_times(self.case, self.rules, new, slots)):
            raise RejectedTimetable(f"The checker rejected a plan that capkit made: {fault.message}")
        counted, claimed = tally(self.case, self.rules, new).trains, self.placements.packing.value(plan)
        if counted != claimed:
            raise RejectedTimetable(f"The checker counts {counted} trains, against {claimed}.")
        return timetable


def saturated_offer(case: Case, rules: Rules, buffer_s: int) -> Offer:
    """The candidates at their fixed times, connected by the rule."""
    if portions := [name for name in rules.shares if name in coupled_types(case)]:
        raise InputError(f"saturate cannot split or join trains, as {some(portions)} do. Use compress or plan.")
    standing = [name for name in rules.shares if _stands(case, name)]
    shares = {name: share for name, share in rules.shares.items() if name not in standing}
    if standing and not shares:
        raise InputError(f"Every type of {case.name} starts or ends on a track, so none can run at an interval.")
    validate_for_solving(_with_trains(case, dict.fromkeys(shares, 1)))
    for name, every_s in generate.regular_types(case).items():
        if name in shares and (rules.period_s or 0) % every_s:
            raise InputError(
                f'"{name}" runs every {every_s:,} s, which does not divide the period of {rules.period_s:,} s.'
            )
    turning = [case.type_by_name[name] for name in shares if name in rules.turning]
    to_and_from = [name for kind in turning for names in generate.depot_types(case, rules, kind) for name in names]
    mapped = _mapped(case, dict.fromkeys([*shares, *to_and_from], 1), buffer_s)
    ways = dict(zip(mapped.types, mapped.problem.kinds, strict=True))
    rules = replace(rules, shares=shares, free_connections=False, tolerance_s=0)
    rules = replace(rules, interval_s=rules.interval_s or generate.entry_headway_s(case, rules, ways))
    notes = [f"Type {name} starts or ends on a track, so it is left out." for name in standing]
    for kind in turning:
        least_s, most_s = generate.stay_limits_s(rules, kind.name, ways[kind.name])
        if least_s > most_s:
            notes.append(f"No train of type {kind.name} can connect: its dwell limits allow only {most_s / 60:g} min.")
        elif 0 < rules.min_connect_s < least_s - 60:
            notes.append(f"Type {kind.name} dwells at least {least_s / 60:g} min, whatever the connecting time.")
    placements = place(case, rules, ways, generate.candidates(case, rules, ways))
    return Offer(case, rules, buffer_s, ways, placements, notes=tuple(notes))


def insertion_offer(case: Case, rules: Rules, buffer_s: int, existing: pd.DataFrame, add: str) -> Offer:
    """More trains of one type, wherever the existing ones leave room."""
    _require_insertable(case, rules, buffer_s, existing, add)
    regular, notes = generate.regular_types(case), []
    if add in regular:
        case, copies = with_untimed_copies(case, [(add,)])
        copy = copies[add]
        notes.append(f'"{add}" runs at an interval, so the added trains are of a copy with no fixed times: "{copy}".')
        add = copy
    if not rules.period_s and regular.keys() & set(existing["type"]):
        notes.append("The timetable is taken to run once. If it repeats, give its period, or these paths may clash.")
    rules = replace(rules, shares={add: 1}, limits=rules.limits._replace(balance=False))
    last_s = last_release_s(case, existing)
    if rules.period_s and len(existing):
        opens_s = max(0, int(existing["arrival_s"].min())) // rules.period_s * rules.period_s
        rules = replace(rules, arrivals_s=(opens_s, opens_s + rules.period_s))
    elif rules.closes_s is not None and last_s > rules.closes_s:
        opens_s = int(holds(case, existing)["start_s"].min()) // 3600 * 3600
        closes_s = max(last_s, opens_s + rules.closes_s)
        rules = replace(rules, arrivals_s=(opens_s, closes_s), closes_s=closes_s)
    mapped = _mapped(case, Counter([*existing.drop_duplicates("train")["type"], add]), buffer_s)
    ways = {add: mapped.problem.kinds[mapped.types.index(add)]}
    least_s, most_s = generate.stay_limits_s(rules, add, ways[add])
    longer_stays_s: Sequence[int] = np.arange(0, max(0, most_s - least_s) + 1, rules.interval_s).tolist()
    placements = place(
        case,
        rules,
        ways,
        generate.insertions(rules, case.type_by_name[add]),
        longer_stays_s=longer_stays_s[:_MOST_STAYS_OF_AN_INSERTION],
        existing=blocks_of(mapped, existing),
    )
    return Offer(case, rules, buffer_s, ways, placements, existing, notes=tuple(notes))


def _require_insertable(case: Case, rules: Rules, buffer_s: int, existing: pd.DataFrame, add: str) -> None:
    if not isinstance(add, str) or add not in case.type_by_name:
        raise InputError(f'The case has no train type "{add}" to add.{did_you_mean(add, case.type_by_name)}')
    if "turns_into" in existing or add in coupled_types(case):
        raise InputError(
            "saturate cannot add to trains that split or join. For the spare paths of a pattern, use plan."
        )
    if shared := [track for track in case.shared_tracks if track in set(existing["track"])]:
        raise InputError(
            f"saturate cannot add to a timetable that uses the shared tracks {some(shared)}. For the spare paths of a "
            "pattern, use plan. Or pass case.with_tracks_shared([])."
        )
    if _stands(case, add):
        raise InputError(f'"{add}" starts or ends on a track, so it cannot be added at an interval.')
    if rules.flexible:
        raise InputError("Added trains have no planned times to shift or connect. Set interval_s for finer times.")
    validate_for_solving(_with_trains(case, {add: 1}))
    over = broken_limits(rules.limits._replace(balance=False), tally(case, rules, existing))
    if found := [*violations(case, existing, period_s=rules.period_s, buffer_s=buffer_s), *over]:
        repeated = f", repeated every {rules.period_s:,} s" if rules.period_s else ""
        raise InputError([fault.message for fault in found], f"the existing timetable{repeated}")


def _stands(case: Case, name: str) -> bool:
    train_type = case.type_by_name[name]
    return case.is_platform_end(train_type.origin) or case.is_platform_end(train_type.destination)


def _with_trains(case: Case, counts: dict[str, int]) -> Case:
    """Windows belong to named trains of the mix, and no candidate is one of those."""
    return replace(case, windows=()).with_traffic(counts)


def _mapped(case: Case, counts: dict[str, int], buffer_s: int) -> StationProblem:
    return station_problem(_with_trains(case, counts), buffer_s=buffer_s)
