"""One whole path of a train: a chain of events with limits on each wait, and holds at offsets from them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

# Later than any time. An offset of FOREVER, far beyond it, leaves no room for another hold on that side.
NEVER = 2**40
FOREVER = 2**44


class Hold(NamedTuple):
    """From event `first` plus `start` to event `last` (the same or the next) plus `end`. Its length is above 0."""

    cell: int
    first: int
    start: int
    last: int
    end: int

    def finite(self) -> Hold:
        """The part of the hold that lies within any timetable's span."""
        if self.start != -FOREVER and self.end != FOREVER:
            return self
        return self._replace(
            start=0 if self.start == -FOREVER else self.start, end=0 if self.end == FOREVER else self.end
        )


@dataclass(frozen=True)
class Alternative:
    waits: tuple[tuple[int, int], ...]  # least and greatest time from each event to the next
    holds: tuple[Hold, ...]
    leads: tuple[int, ...]  # no event happens before its lead
    tails: tuple[int, ...]  # the makespan is at least each event's time plus its tail
    weights: tuple[int, ...]  # a sum objective counts each event's time this often...
    constant: int = 0  # ...and adds this
    entry: int = 0  # when the train enters, from its first event
    label: Any = field(default=None, compare=False)
    portions: tuple[int, ...] = ()  # by hold, if the train has several. They must keep clear of each other

    def portion_of(self, hold: int) -> int:
        return self.portions[hold] if self.portions else 0

    def spread(self, event: int, other: int) -> tuple[int, int]:
        """The least and greatest time from `event` to `other`."""
        if event == other:
            return 0, 0
        between = self.waits[min(event, other) : max(event, other)]
        least, most = sum(wait[0] for wait in between), sum(wait[1] for wait in between)
        return (least, most) if event <= other else (-most, -least)

    @cached_property
    def separate_holds(self) -> tuple[Hold, ...]:
        """Parts of the holds that never overlap each other, so that a bound may add them up."""
        kept: list[Hold] = []
        on_cell: dict[int, list[Hold]] = defaultdict(list)
        for hold in sorted(self.holds, key=lambda hold: (hold.first, hold.last, hold.start)):
            for earlier in on_cell[hold.cell]:
                hold = hold._replace(start=max(hold.start, earlier.end - self.spread(earlier.last, hold.first)[0]))
            if self.least_length(hold) > 0:
                kept.append(hold)
                on_cell[hold.cell].append(hold)
        return tuple(kept)

    def least_length(self, hold: Hold) -> int:
        return self.spread(hold.first, hold.last)[0] + hold.end - hold.start

    def covers(self, outer: Hold, inner: Hold) -> bool:
        """Whether `outer` contains `inner`, of the same cell, at every dwell."""
        return (
            outer.start <= self.spread(outer.first, inner.first)[0] + inner.start
            and inner.end <= self.spread(inner.last, outer.last)[0] + outer.end
        )

    @cached_property
    def safe_waits(self) -> tuple[int, ...]:
        """The least waits from which on each portion is clear of those that moved before it."""
        times = [0]
        owned = list(zip(self.holds, self.portions, strict=False))
        for event, (least, _) in enumerate(self.waits, 1):
            clear_at = (
                times[earlier.last] + earlier.end - later.start
                for later, portion in owned
                if later.first == event
                for earlier, other in owned
                if earlier.cell == later.cell and earlier.last < event and other != portion
            )
            times.append(max([times[-1] + least, *clear_at]))
        return tuple(later - earlier for earlier, later in pairwise(times))


def cells_that_matter(alternatives: Iterable[Alternative]) -> list[int]:
    """Without the cells that can never decide anything: those always held within a hold of one other cell."""
    shadows: dict[int, set[int]] = {}
    for alternative in alternatives:
        by_events: dict[tuple[int, int], list[Hold]] = defaultdict(list)
        for hold in alternative.holds:
            by_events[hold.first, hold.last].append(hold)
        for holds in by_events.values():
            for hold in holds:
                if shadows.get(hold.cell, True):
                    wider = {h.cell for h in holds if h.start <= hold.start and hold.end <= h.end} - {hold.cell}
                    shadows[hold.cell] = shadows.get(hold.cell, wider) & wider
    kept = set(shadows)
    for cell in sorted(shadows):
        if shadows[cell] & kept:
            kept.remove(cell)
    return sorted(kept)
