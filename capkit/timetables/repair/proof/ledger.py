"""What is proven so far: separate sets of trains or events, each with the least that it costs. So they add up."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.timetables.repair.packed import NONE, Ints


class Entry(NamedTuple):
    items: list[int]
    bound: int
    trains: frozenset[int]  # those that the proof takes to run


class Ledger:
    def __init__(self, size: int) -> None:
        self.owner = np.full(size, NONE)
        self.entries: dict[int, Entry] = {}  # by its first item

    @property
    def bound(self) -> int:
        return sum(entry.bound for entry in self.entries.values())

    def touching(self, items: Ints) -> list[Entry]:
        return [self.entries[key] for key in np.unique(self.owner[items]).tolist() if key != NONE]

    def free_among(self, items: Ints) -> Ints:
        """These items, less those of entries that reach beyond them."""
        inside = set(items.tolist())
        beyond = [entry.items[0] for entry in self.touching(items) if not inside.issuperset(entry.items)]
        return items[~np.isin(self.owner[items], beyond)]

    def offer(self, items: Ints, parts: list[tuple[list[int], int]], trains: frozenset[int]) -> bool:
        """Replace the entries among these free items, if the parts prove more."""
        old = self.touching(items)
        if sum(bound for _, bound in parts) <= sum(entry.bound for entry in old):
            return False
        for entry in old:
            self.remove(entry)
        for members, bound in parts:
            self.owner[members], self.entries[members[0]] = members[0], Entry(members, bound, trains)
        return True

    def remove(self, entry: Entry) -> None:
        self.owner[entry.items] = NONE
        del self.entries[entry.items[0]]

    def forget(self, trains: list[int]) -> None:
        """The entries that rest on any of these."""
        for entry in list(self.entries.values()):
            if not entry.trains.isdisjoint(trains):
                self.remove(entry)

    def unexplained(self, costs: Ints) -> NDArray[np.bool_]:
        """The items that cost something, unless their entry costs just what is proven."""
        found = costs > 0
        for entry in list(self.entries.values()):
            if costs[entry.items].sum() <= entry.bound:
                found[entry.items] = False
        return found

    def bound_without(self, trains: int) -> int:
        """What still holds if any so many trains are taken away."""
        resting_on: dict[int, list[int]] = {}
        for key, entry in self.entries.items() if trains else ():
            for train in entry.trains:
                resting_on.setdefault(train, []).append(key)
        losses = Counter({tuple(keys): sum(self.entries[key].bound for key in keys) for keys in resting_on.values()})
        return max(0, self.bound - sum(loss for _, loss in losses.most_common(trains)))
