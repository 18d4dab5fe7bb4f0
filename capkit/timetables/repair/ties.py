"""The case's time windows, orders of entry and service rules, as limits on the time between two events."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from capkit.scheduling.problem import NEVER, Event, Rule
from capkit.scheduling.service_rules import service_rules
from capkit.station.case import HOUR_S, Case, Traffic
from capkit.timetables.repair.outlines import Chain
from capkit.timetables.repair.packed import ALWAYS, NONE, TIE, Day


class Link(NamedTuple):
    """`event` comes `least` to `most` after `other`. The fields are those of `packed.TIE`."""

    event: int
    other: int
    least: int
    most: int
    rule: str
    sure: bool = True
    entry: bool = False


def with_ties(
    day: Day, case: Case, rows: pd.DataFrame, chains: list[Chain], period_s: int | None, twins: list[tuple[int, ...]]
) -> tuple[Day, list[str], bool]:
    """The day with its ties, what each is for, and whether they keep every rule.

    What no moves can keep even in an empty station is left out: to drop a train would not mend it either.
    """
    first: dict[str, int] = {}
    last: dict[str, int] = {}
    for start, chain in zip(day.first_event.tolist(), chains, strict=False):
        # A portion that is formed counts as arriving with the last before it, and likewise one that turns into another.
        arrivals = [event for event, row in enumerate(chain.reaches) if row is not None]
        departures = [event for event, row in enumerate(chain.leaves) if row is not None]
        for stop, row in ((stop, row) for stop, rows in enumerate(chain.stops) for row in rows):
            came = max(event for event in arrivals if event <= stop)
            first.setdefault(chain.rows[row].train, start + came)
            goes = chain.leaves.index(row) if row in chain.leaves else min(e for e in departures if e > stop)
            last[chain.rows[row].train] = start + goes
    event = {"arrival": first, "departure": last}
    services = list(_services(case, day, rows, event, period_s))
    links = [*_windows(case, event), *_entries(case, day, first), *filter(None, services), *_repeats(day, twins)]
    if not links:
        return day, [], not services
    kept, waived = _attainable(day, links)
    both = [(link.event, (link.other, link.least, link.most, link.entry, link.sure, n)) for n, link in enumerate(kept)]
    both += [
        (link.other, (link.event, -link.most, -link.least, link.entry, link.sure, n))
        for n, link in enumerate(kept)
        if link.other != NONE
    ]
    both.sort()
    first_tie = np.searchsorted([owner for owner, _ in both], np.arange(len(day.events) + 1))
    tied = day._replace(first_tie=first_tie, ties=np.array([tie for _, tie in both], TIE))
    return (
        tied,
        [link.rule for link in kept],
        not waived and not (day.size > 1).any() and all(services),
    )


def _repeats(day: Day, twins: list[tuple[int, ...]]) -> Iterator[Link]:
    given = day.events["given"].tolist()
    for one, other in (pair for trains in twins for pair in pairwise(trains)):
        for event, twin in zip(*(range(*day.first_event[n : n + 2]) for n in (one, other)), strict=True):
            apart_s = given[twin] - given[event]
            yield Link(twin, event, apart_s, apart_s, "the same times in every period")


def _windows(case: Case, event: dict[str, dict[str, int]]) -> Iterator[Link]:
    for window in (window for window in case.windows if window.train in event["departure"]):
        for kind, earliest_s, latest_s in (
            ("arrival", window.earliest_arrival_s, window.latest_arrival_s),
            ("departure", window.earliest_departure_s, window.latest_departure_s),
        ):
            if (earliest_s, latest_s) != (None, None):
                limits = -ALWAYS if earliest_s is None else earliest_s, ALWAYS if latest_s is None else latest_s
                yield Link(event[kind][window.train], NONE, *limits, "its time window")


def _entries(case: Case, day: Day, first: dict[str, int]) -> Iterator[Link]:
    due = [window for window in case.windows if window.earliest_arrival_s is not None and window.train in first]
    due.sort(key=lambda window: window.earliest_arrival_s or 0)
    base, apart = day.events["base"], day.columns * day.step - day.ways["entry"].min(initial=0)
    for border in (border.name for border in case.borders if border.keep_order):
        entering = [first[window.train] for window in due if case.type_by_name[window.type].origin == border]
        for ahead, behind in combinations(entering, 2):
            if base[behind] - base[ahead] < apart:
                yield Link(behind, ahead, 0, ALWAYS, f"the order of entry at {border}", entry=True)


def _services(
    case: Case, day: Day, rows: pd.DataFrame, event: dict[str, dict[str, int]], period_s: int | None
) -> Iterator[Link | None]:
    """Each rule is tied to the train that comes nearest to keeping it, or is None if there is no such train.

    A regular service keeps its present order.
    """
    given, reach_s = [*day.events["given"].tolist(), 0], (day.columns - 1) * day.step
    laps = [-(time_s // period_s) if period_s else 0 for time_s in given]  # that bring each event into the first period
    on_clock = [time_s % period_s if period_s else time_s for time_s in given]
    events = defaultdict(list)
    for number, (train, name) in enumerate(rows.drop_duplicates("train")[["train", "type"]].itertuples(index=False)):
        for what, by_train in event.items():
            events[name, what].append(Event(by_train[train], number))
    in_order = {key: tuple(sorted(own, key=lambda one: on_clock[one.train])) for key, own in events.items()}
    rules = list(service_rules(case, in_order, bool(period_s)))

    def options(rule: Rule) -> Iterator[tuple[int, int, int]]:
        """By how much each other misses the rule, its event, and the seconds of the laps that are added to its time."""
        for other in rule.others:
            gap_s, lap_s = given[other.train] - given[rule.event.train], period_s or HOUR_S
            turns = [rule.laps + laps[other.train] - laps[rule.event.train]]
            if rule.wraps:
                before = ((rule.least + rule.most) // 2 - gap_s) // lap_s
                turns = [before, before + 1] if period_s else list({min(before, 0), min(before + 1, 0)})
            for turn in turns:
                if turn or other != rule.event:
                    missed_s = max(0, rule.least - gap_s - turn * lap_s, gap_s + turn * lap_s - rule.most)
                    yield missed_s, other.train, turn * lap_s

    intervals = [rule for rule in rules if isinstance(rule.source, Traffic) and not rule.wraps]
    may_swap = {
        rule.source
        for rule in intervals
        if on_clock[rule.others[0].train] - on_clock[rule.event.train] + rule.laps * (period_s or 0) < reach_s
    }
    for rule in rules:
        source, found = rule.source, sorted(options(rule))
        if not isinstance(source, Traffic):
            words = f"the relation from {source.type} to {source.other_type}"
        else:
            words = f"the {'clock minute' if rule.wraps else 'regular interval'} of {source.type}"
        has_rival = len(found) > 1 and found[1][0] <= reach_s
        is_sure = not has_rival and rule.most < NEVER and (rule.wraps or source not in may_swap)
        if found:
            _, other, laps_s = found[0]
            yield Link(other, rule.event.train, rule.least - laps_s, min(rule.most, ALWAYS) - laps_s, words, is_sure)
        else:
            yield None


def _attainable(day: Day, links: list[Link]) -> tuple[list[Link], list[Link]]:
    """Take the links in turn, those that hold already first, and narrow each event's times until nothing changes."""
    ways = np.split(day.ways, day.first_way[1:-1])
    base, given = day.events["base"].tolist(), [*day.events["given"].tolist(), 0]
    spans = {NONE: (0, 0)}
    arcs: dict[int, list[tuple[int, int, int]]] = defaultdict(list)

    def join(event: int, other: int, least: int, most: int) -> bool:
        arcs[other].append((event, least, most))
        arcs[event].append((other, -most, -least))
        before: dict[int, tuple[int, int]] = {}
        waiting = [other, event]
        while waiting:
            here = waiting.pop()
            for there, soonest, latest in arcs[here]:
                (low, high), start, end = spans[there], spans[here][0] + soonest, spans[here][1] + latest
                narrowed = max(low, start + (low - start) % day.step), min(high, end - (end - low) % day.step)
                if narrowed != (low, high):
                    before.setdefault(there, (low, high))
                    spans[there] = narrowed
                    waiting.append(there)
                if narrowed[0] > narrowed[1]:
                    spans.update(before)
                    arcs[other].pop(), arcs[event].pop()
                    return False
        return True

    for event, own in enumerate(ways):
        columns = (own["low"].min(), own["high"].max()) if len(own) else (0, day.columns - 1)
        spans[event] = (base[event] + day.step * int(columns[0]), base[event] + day.step * int(columns[1]))
        if len(own) and event != day.first_event[day.events["train"][event]]:
            join(event, event - 1, int(own["least"].min()), int(own["most"].max()))

    def missed(link: Link) -> int:
        gap = given[link.event] - given[link.other]
        return int(max(0, link.least - gap, gap - link.most))

    kept, waived = [], []
    for link in sorted(links, key=missed):
        slack = link.entry and len(ways[link.event]) and len(ways[link.other])
        least = link.least + int(slack and ways[link.other]["entry"].min() - ways[link.event]["entry"].max())
        if not join(link.event, link.other, least, link.most):
            waived.append(link)
        elif link.event != link.other:
            kept.append(link)
    return kept, waived
