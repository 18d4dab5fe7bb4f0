"""What a saturation study may choose from, and the gate that each of its plans passes."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pandas as pd

from capkit.core.budget import Budget
from capkit.core.errors import InputError, RejectedTimetable, did_you_mean
from capkit.core.wording import counted, some
from capkit.saturation import candidates as generate
from capkit.saturation.case import Candidate, Rules, SetLimits
from capkit.saturation.checker import Tally, broken_limits, broken_times, tally
from capkit.saturation.search.adding import Adding
from capkit.saturation.search.needs import events_of
from capkit.saturation.search.packing import Columns
from capkit.saturation.search.placements import Block, Placements, around, blocks_of, named_trains, place
from capkit.scheduling.bounds.pieces import pieces
from capkit.scheduling.builder import rows_of
from capkit.scheduling.few_paths import few_paths, has_too_many, narrowing
from capkit.scheduling.layers import layers_of
from capkit.scheduling.problem import Alternative
from capkit.scheduling.service_rules import timed_event
from capkit.scheduling.station_problem import StationProblem, station_problem
from capkit.station.case import Case
from capkit.station.checker import Violation, violations
from capkit.station.formations.couplings import Formation, Turn, coupled_types, formations
from capkit.station.holds import holds, last_release_s
from capkit.station.validation import validate_for_solving
from capkit.station.variations import Group, counts_of, groups, with_untimed_copies
from capkit.timetables.given import SERVICE_RULES, named_problem, standing_types
from capkit.timetables.taken import Taken, taken_by, taken_by_works

INSERTION_INTERVAL_S = 60


@dataclass(frozen=True)
class Offer:
    """`case` holds one scheme. `existing` is a timetable that stays as it is, with any faults of its own.

    `most` is proven, where the placements leave out some times or paths. `named` are the trains that have windows.
    """

    case: Case
    rules: Rules
    buffer_s: int
    ways: generate.Ways
    placements: Placements
    existing: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    most: int | None = None
    named: Sequence[Block] = ()
    works: Taken = field(default_factory=lambda: Taken(None))

    def under(self, rules: Rules) -> Offer:
        """The same traffic with other connections or shifts. The finest shifts go if there would be too many."""
        try:
            candidates, before = generate.candidates(self.case, rules, self.ways), self.placements.candidates
            named = [b._replace(candidate=np.array([candidates.index(before[b.candidate[0]])])) for b in self.named]
            blocks = around(named, blocks_of(rules, self.ways, candidates, self.works), rules.period_s)
            placements = place(self.case, rules, candidates, blocks, {})
        except InputError:
            coarser = replace(rules, finest_shift_s=2 * rules.finest_shift_s)
            if coarser.shifts_s == rules.shifts_s:
                raise
            return self.under(coarser)
        return replace(self, rules=rules, placements=placements, named=named)

    def left_for_new_trains(self, limits: SetLimits) -> SetLimits:
        used = Tally(0, 0, 0) if self.existing is None else tally(self.case, self.rules, self.existing)
        depot, sets = (None if limit is None else limit - n for limit, n in zip(limits[:2], used[1:], strict=True))
        return SetLimits(depot, sets, limits.balance)

    def most_under(self, limits: SetLimits) -> int | None:
        """`most`, and for trains that are added to a timetable what the sets that are left allow."""
        most, packing = self.most, self.placements.packing
        for left, sets in zip(self.left_for_new_trains(limits), (packing.to_depot, packing.from_depot), strict=False):
            if most and self.existing is not None and left is not None and sets.any():
                most = min(most, left // int(sets[0]) * int(packing.trains[0]))
        return most

    def served(self, plan: Columns) -> dict[str, Candidate]:
        """The plan's trains in its order, under names that no other train has."""
        taken = {window.train for window in self.case.windows}
        taken.update(() if self.existing is None else self.existing["train"])
        chosen = [(block.train, candidate) for block, candidate, _ in self.placements.located(plan)]
        prefix = "" if self.existing is None else "new-"
        while any(prefix + candidate.name in taken for _, candidate in chosen):
            prefix += "new-"
        return {train or prefix + candidate.name: candidate for train, candidate in chosen}

    def faults(self, timetable: pd.DataFrame) -> list[Violation]:
        gate = {"period_s": self.rules.period_s, "buffer_s": self.buffer_s}
        return violations(self.case, timetable, from_zero=self.existing is None, **gate)  # type: ignore[arg-type]

    def checked(self, plan: Columns, limits: SetLimits) -> pd.DataFrame:
        """The whole timetable, once the checkers have found no fault in it but those of the existing trains."""
        served = self.served(plan)
        timetable = new = self.placements.timetable(self.case, plan, list(served))
        excused = set()
        if self.existing is not None:
            excused = {fault.rule for fault in self.faults(self.existing)}
            timetable = pd.concat([self.existing, new], ignore_index=True) if len(new) else self.existing
            timetable = timetable.fillna({"turns_into": ""})
        names = set(new["train"])
        ours = (
            fault
            for fault in self.faults(timetable)
            if fault.rule not in excused
            or (fault.rule not in SERVICE_RULES and {fault.train, fault.other_train} & names)
        )
        slots = {name: (candidate.arrival, candidate.departure) for name, candidate in served.items()}
        used = tally(self.case, self.rules, timetable)
        for fault in chain(ours, broken_limits(limits, used), broken_times(self.case, self.rules, new, slots)):
            raise RejectedTimetable(f"The checker rejected a plan that capkit made: {fault.message}")
        counted, claimed = tally(self.case, self.rules, new).trains, self.placements.packing.value(plan)
        if counted != claimed:
            raise RejectedTimetable(f"The checker counts {counted} trains, against {claimed}.")
        return timetable


def saturated_offer(case: Case, rules: Rules, buffer_s: int) -> Offer:
    """The candidates at their fixed times, connected by the rule."""
    chosen = {group: min(rules.shares.get(name, 0) for name in group) for group in _groups(case, rules.shares)}
    chosen = {group: share for group, share in chosen.items() if share and not standing_types(case, group)}
    if not chosen:
        raise InputError(f"Every type of {case.name} starts or ends on a track, so none can run at an interval.")
    running = counts_of(dict.fromkeys(chosen, 1))
    validate_for_solving(_with_trains(case, running))
    notes = [
        f"Type {name} is left out: it starts or ends on a track, or lacks the portions that it is coupled with."
        for name in rules.shares
        if name not in running
    ]
    shares: dict[str, float] = defaultdict(int)
    for group, share in chosen.items():
        shares[group[0]] += share
    turning = [case.type_by_name[name] for name in shares if name in rules.turning]
    to_and_from = [name for kind in turning for names in generate.depot_types(case, rules, kind) for name in names]
    mapped = station_problem(_with_trains(case, running | dict.fromkeys(to_and_from, 1)), buffer_s=buffer_s)
    ways: dict[str, list[Alternative]] = defaultdict(list)
    for number, name in enumerate(mapped.types):
        own = few_paths(mapped.problem.kinds[number])
        if number in mapped.formations:
            own, rules = _as_one_train(case, rules, mapped, number)
        ways[name] += own
    every_s, at_s = rules.every_s, dict(rules.at_s)
    loose = [t.type for t in case.traffic if t.every_s and t.type in running and every_s.get(t.type) != t.every_s]
    if loose:
        notes.append(f"The intervals of {some(loose)} are set aside: a formation is offered at one interval alone.")
        case = replace(case, traffic=tuple(replace(t, every_s=None) if t.type in loose else t for t in case.traffic))
    for name in shares:
        if not ways[name]:
            raise InputError(f'The portions of "{name}" cannot keep clear of each other within their limits.')
        if (rules.period_s or 0) % every_s.get(name, 1):
            raise InputError(
                f'"{name}" runs every {every_s[name]:,} s, which does not divide the period of {rules.period_s:,} s.'
            )
    for window in (window for window in case.windows if window.type in shares.keys() & every_s):
        stay_s = generate.stay_limits_s(rules, window.type, ways[window.type])[0]
        at_s.setdefault(window.type, generate.arrival_within(window, stay_s))
    rules = replace(rules, shares=dict(shares), at_s=at_s, free_connections=False, tolerance_s=0)
    rules = replace(rules, interval_s=rules.interval_s or generate.entry_headway_s(case, rules, ways))
    for kind in turning:
        least_s, most_s = generate.stay_limits_s(rules, kind.name, ways[kind.name])
        if least_s > most_s:
            notes.append(f"No train of type {kind.name} can connect: its dwell limits allow only {most_s / 60:g} min.")
        elif 0 < rules.min_connect_s < least_s - 60:
            notes.append(f"Type {kind.name} dwells at least {least_s / 60:g} min, whatever the connecting time.")
    candidates = generate.candidates(case, rules, ways)
    works = taken_by_works(case, mapped, buffer_s, None)
    blocks = blocks_of(rules, ways, candidates, works)
    named = named_trains(case, rules, blocks)
    placements = place(case, rules, candidates, around(named, blocks, rules.period_s), {})
    narrowed = narrowing(mapped.types, mapped.problem.kinds)
    most = sum(map(rules.worth, candidates)) if narrowed else None
    return Offer(case, rules, buffer_s, ways, placements, None, (*notes, *narrowed), most, named, works)


def _groups(case: Case, names: Collection[str]) -> list[Group]:
    """Each of these types that runs alone, and the case's formations."""
    alone = [(name,) for name in names if name not in coupled_types(case)]
    return alone + [group for group in groups(case) if len(group) > 1]


def _as_one_train(case: Case, rules: Rules, mapped: StationProblem, kind: int) -> tuple[list[Alternative], Rules]:
    """A formation's ways, and the rules in which its first portion has the interval and the minute of the others.

    The interval of a type that is also in another formation, or twice in this one, is not that of any formation.
    """
    group, uses = mapped.portion_types(kind), Counter(p.name for f in mapped.formations.values() for p in f.portions)
    regular = [name for name in group if name in rules.every_s and uses[name] == mapped.types.count(group[0]) == 1]
    every_s = {name: each_s for name, each_s in rules.every_s.items() if name not in group}
    if regular:
        alike = [name for name in regular if rules.every_s[name] == rules.every_s[regular[0]]]
        every_s |= dict.fromkeys([group[0], *alike], rules.every_s[regular[0]])
    at_s, due = dict(rules.at_s), [name for name in group if name in rules.at_s]
    ways = _at_shortest_waits(few_paths(mapped.problem.kinds[kind]), alike=bool(regular or due))
    if due and ways:
        rows = [row for row in rows_of(ways[0].label) if group[row.portion] == due[0]]
        event = rows[0].came if timed_event(case, due[0]) == "arrival" else rows[-1].goes
        at_s[group[0]] = at_s[due[0]] - ways[0].spread(0, event)[0]
    return ways, replace(rules, every_s=every_s, at_s=at_s, portions={**rules.portions, group[0]: len(group)})


def _at_shortest_waits(ways: Sequence[Alternative], alike: bool) -> list[Alternative]:
    """A formation's ways at the shortest waits that keep its portions apart. If `alike`, all have the same times."""

    def allows(way: Alternative, waits: Sequence[int]) -> bool:
        return all(wait <= most for wait, (_, most) in zip(waits, way.waits, strict=True))

    timed = [(way, way.safe_waits) for way in ways if allows(way, way.safe_waits)]
    if alike and timed:
        order = timed[0][0].label.moves[0].outline
        timed = [(way, waits) for way, waits in timed if way.label.moves[0].outline is order]
        longest = tuple(np.max([waits for _, waits in timed], axis=0).tolist())
        timed = [(way, longest) for way, _ in timed if allows(way, longest)] or timed[:1]
    return [replace(way, waits=tuple(zip(waits, waits, strict=True))) for way, waits in timed]


def insertion_offer(case: Case, rules: Rules, buffer_s: int, existing: pd.DataFrame, add: str, budget: Budget) -> Offer:
    """More trains of one type, wherever the existing ones leave room. A portion comes with its formation."""
    group = _added_group(case, rules, existing, add)
    regular, notes = rules.every_s, []
    if regular.keys() & group:
        case, copies = with_untimed_copies(case, [group])
        group = tuple(copies[name] for name in group)
        notes.append(
            f'"{add}" runs at an interval, so the added trains are of a copy with no fixed times: "{copies[add]}".'
        )
    add, formation = group[0], Formation((case.type_by_name[group[0]],), (), ((Turn(0, (0, 0)),),))
    if len(group) > 1:
        formation = next(f for f, _ in formations(case, idle=True) if tuple(p.name for p in f.portions) == group)
        rules = replace(rules, portions={add: len(group)})
        notes.append(f"Each is a whole formation: {some(group)}.")
    if not rules.period_s and regular.keys() & set(existing["type"]):
        notes.append("The timetable is taken to run once. If it repeats, give its period, or these paths may clash.")
    rules = replace(rules, shares={add: 1}, limits=rules.limits._replace(balance=False))
    last_s = last_release_s(case, existing)
    if rules.period_s and len(existing):
        opens_s = max(0, int(existing["arrival_s"].min())) // rules.period_s * rules.period_s
        rules = replace(rules, arrivals_s=(opens_s, opens_s + rules.period_s))
    elif rules.closes_s is not None and last_s > rules.closes_s:
        starts_s = holds(case, existing)["start_s"]  # a train that is there from the start holds from 0
        opens_s = min(starts_s[starts_s > 0].tolist(), default=0) // 3600 * 3600
        closes_s = max(last_s, opens_s + rules.closes_s)
        rules = replace(rules, arrivals_s=(opens_s, closes_s), closes_s=closes_s)
    mapped = named_problem(case, existing, buffer_s, formation)
    every_way = next(mapped.problem.kinds[kind] for kind, own in mapped.formations.items() if own == formation)
    ways = few_paths(every_way)
    old = events_of(existing, rules.period_s)
    adding = Adding(case, rules, add, list(ways), taken_by(case, existing, mapped, buffer_s, rules.period_s), old)
    blocks = adding.blocks(budget)
    arrivals_s = sorted({time_s for block in blocks for time_s in block.candidate.tolist()})
    candidates = [Candidate((add,), slot, None) for slot in generate.named_slots("A", [(t, add) for t in arrivals_s])]
    blocks = [block._replace(candidate=np.searchsorted(arrivals_s, block.candidate)) for block in blocks]
    if has_too_many(every_way):
        notes += narrowing([add], [every_way])
        # Every run makes its first move and stop, whatever path and times follow.
        relaxed = replace(rules, turning=(), departures_s=None)
        beginnings = next(pieces(layers_of(every_way)))
        adding = replace(adding, case=replace(case, relations=()), rules=relaxed, ways=beginnings)
    most = adding.most() * rules.worth(Candidate((add,), None, None))
    offer = Offer(case, rules, buffer_s, {add: ways}, place(case, rules, candidates, blocks, old), existing, most=most)
    if faults := offer.faults(existing):
        notes.append(
            f"The existing timetable has {counted(len(faults), 'violation')} of its own, and the added trains cause "
            f"none. The first: {faults[0].message} `repair` mends that."
        )
    if set(case.shared_tracks) & set(existing["track"]):
        notes.append("The proof takes each existing train on a shared track to stand as near to one end as it can.")
    return replace(offer, notes=tuple(notes))


def _added_group(case: Case, rules: Rules, existing: pd.DataFrame, add: str) -> Group:
    if not isinstance(add, str) or add not in case.type_by_name:
        raise InputError(f'The case has no train type "{add}" to add.{did_you_mean(add, case.type_by_name)}')
    group = next(group for group in _groups(case, [add]) if add in group)
    if standing := standing_types(case, group):
        raise InputError(f'"{standing[0]}" starts or ends on a track, so it cannot be added at an interval.')
    if rules.flexible:
        raise InputError("Added trains take any time, so they have no planned times to shift or connect.")
    validate_for_solving(_with_trains(case, Counter(group)))
    if over := list(broken_limits(rules.limits._replace(balance=False), tally(case, rules, existing))):
        raise InputError([fault.message for fault in over], "the existing timetable")
    return group


def _with_trains(case: Case, counts: dict[str, int]) -> Case:
    """One train may stand for many, so windows are not counted against it."""
    return replace(case, windows=()).with_traffic(counts)
