"""The mix's couplings as formations."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, permutations, product, starmap
from typing import NamedTuple

from capkit.core.errors import InputError
from capkit.station.case import HOUR_S, Case, Coupling, Stop, TrainType
from capkit.station.formations.links import connected


class Turn(NamedTuple):
    """A portion's movements, and the limits of the wait before them. A unit that is left has its wait alone."""

    portion: int
    wait: tuple[int, int]


@dataclass(frozen=True)
class Formation:
    """Trains that turn into each other, and are scheduled as one. A portion's end is a track where it is coupled.

    `links` are pairs of portions, of which the first turns into the second. They move in one of the `orders`.
    """

    portions: tuple[TrainType, ...]
    links: tuple[tuple[int, int], ...]
    orders: tuple[tuple[Turn, ...], ...]
    place: str = field(default="", compare=False)

    @cached_property
    def formed(self) -> frozenset[int]:
        return frozenset(other for _, other in self.links)

    @cached_property
    def feeding(self) -> frozenset[int]:
        return frozenset(one for one, _ in self.links)

    def is_plain(self, case: Case, portion: int) -> bool:
        """Whether it has one movement, from or to a border. Any other must come first or go last."""
        kind = self.portions[portion]
        return len(kind.stops) == 1 and not (
            case.is_platform_end(kind.origin) and case.is_platform_end(kind.destination)
        )

    def is_chain(self, case: Case, order: tuple[Turn, ...]) -> bool:
        """Whether every portion's movements follow each other, with no other portion's between them."""
        between = self.formed & self.feeding
        once = len({turn.portion for turn in order}) == len(order)
        return once and all(self.is_plain(case, turn.portion) or turn.portion in between for turn in order[1:-1])


def longest_wait_s(stop: Stop, coupling: Coupling) -> int:
    """How long a portion may wait for the next to arrive, or after the one before it has left."""
    return max(stop.max_dwell_s or HOUR_S, coupling.most_s)


def coupling_of(case: Case, coming: Iterable[str], going: Iterable[str]) -> Coupling | None:
    wanted = (sorted(coming), sorted(going))
    return next((c for c in case.couplings if (sorted(c.from_types), sorted(c.to_types)) == wanted), None)


def coupled_types(case: Case) -> set[str]:
    return {name for coupling in case.couplings for name in (*coupling.from_types, *coupling.to_types)}


def peak_length_m(movements: Iterable[tuple[float | None, bool]]) -> float | None:
    """The most that stands on the track, from each length and whether it arrives. None if that is not known."""
    listed = list(movements)
    for forwards in (True, False):
        if all(length for length, arrives in listed if arrives == forwards):
            present = peak = 0.0
            for length, arrives in listed if forwards else reversed(listed):
                present = max(0, present + (length or 0) * (1 if arrives == forwards else -1))
                peak = max(peak, present)
            return peak
    return None


def formations(case: Case, idle: bool = False) -> list[tuple[Formation, int]]:
    """Each formation that runs, and how often. With `idle`, those that do not run as well."""
    counts = _how_often(case)
    return [(_formation(case, chain), counts[chain[0]]) for chain in chains(case) if idle or counts[chain[0]]]


def fixed_orders(running: Iterable[Formation]) -> Iterator[str]:
    """What an answer must say, where not every order of the portions is tried."""
    for formation in running:
        pairs = permutations(formation.links, 2)
        with_others = {one[side] for one, other in pairs for side in (0, 1) if one[1 - side] == other[1 - side]}
        for kind in (formation.portions[portion] for portion in sorted(with_others)):
            if len(kind.stops) > 1:
                yield f"The bound holds where {kind.name}, which shunts, comes first or goes last."


def chains(case: Case) -> Iterator[list[int]]:
    """Couplings by number, of which each leaves a unit for the next."""
    onward = dict(hand_overs(case))
    for first in (number for number in range(len(case.couplings)) if number not in onward.values()):
        chain = [first]
        while chain[-1] in onward:
            chain.append(onward[chain[-1]])
        yield chain


def hand_overs(case: Case) -> list[tuple[int, int]]:
    numbered = list(enumerate(case.couplings))
    return [
        (number, later)
        for number, coupling in numbered
        for name in coupling.to_types
        for later, other in numbered
        for taken in other.from_types
        if taken == name
    ]


def places_of(case: Case, couplings: Iterable[int]) -> str:
    return ", ".join(case.couplings[number].place for number in couplings)


def _formation(case: Case, numbered: list[int]) -> Formation:
    chain = [case.couplings[number] for number in numbered]
    names: list[str] = []
    sides: list[tuple[int, ...]] = []  # the portions that come, then those that go, for each coupling
    for coupling in chain:
        left = {names[portion]: portion for portion in (sides[-1] if sides else ())}
        for side in (coupling.from_types, coupling.to_types):
            numbers = []
            for name in side:
                numbers.append(left.pop(name, len(names)))
                if numbers[-1] == len(names):
                    names.append(name)
            sides.append(tuple(numbers))
            left = {}
    links = tuple(
        pair for coming, going in zip(sides[::2], sides[1::2], strict=True) for pair in product(coming, going)
    )
    bare = Formation(tuple(case.type_by_name[name] for name in names), links, (), places_of(case, numbered))

    def orders(number: int, side: tuple[int, ...]) -> list[tuple[int, ...]]:
        by_types: dict[tuple[str, ...], tuple[int, ...]] = {}
        for order in permutations(side):
            if all(bare.is_plain(case, portion) for portion in (order[:-1] if number % 2 else order[1:])):
                by_types.setdefault(tuple(names[portion] for portion in order), order)
        return list(by_types.values())

    every = (tuple(_turns(bare, chain, chosen)) for chosen in product(*starmap(orders, enumerate(sides))))
    return replace(bare, orders=tuple(order for order in every if bare.is_chain(case, order)))


def _turns(formation: Formation, chain: list[Coupling], sides: tuple[tuple[int, ...], ...]) -> Iterator[Turn]:
    kinds, between = formation.portions, formation.formed & formation.feeding
    yield Turn(sides[0][0], (0, 0))
    for coupling, coming, going in zip(chain, sides[::2], sides[1::2], strict=True):
        for before, portion in pairwise(coming):
            yield Turn(portion, (0, longest_wait_s(kinds[before].stops[-1], coupling)))
        for portion in going:
            stop = kinds[portion].stops[0]
            if portion in between and len(kinds[portion].stops) == 1:
                yield Turn(portion, (stop.min_dwell_s, stop.max_dwell_s))
            elif portion == going[0]:
                yield Turn(portion, (coupling.least_s, coupling.most_s))
            else:
                yield Turn(portion, (0, longest_wait_s(stop, coupling)))


def _how_often(case: Case) -> dict[int, int]:
    """A type that is in one coupling alone says how often that one happens. The others follow by subtraction."""
    trains = Counter({entry.type: entry.count for entry in case.traffic})
    rows = {entry.type: entry.place or "traffic" for entry in case.traffic}
    uses: dict[tuple[str, bool], Counter[int]] = {}
    for number, coupling in enumerate(case.couplings):
        for comes, side in ((True, coupling.from_types), (False, coupling.to_types)):
            for name in side:
                uses.setdefault((name, comes), Counter())[number] += 1

    counts: dict[int, int] = {}
    for _ in case.couplings:
        for (name, _comes), users in uses.items():
            rest = trains[name] - sum(counts.get(number, 0) * times for number, times in users.items())
            still_open = [number for number in users if number not in counts]
            if len(still_open) == 1 or rest <= 0:
                counts |= {number: max(0, rest) // users[number] for number in still_open}
    faults = []
    for group in connected((min(users), number) for users in uses.values() for number in users):
        place = places_of(case, sorted(group))
        mine = {key: users for key, users in uses.items() if min(users) in group}
        if not counts.keys() >= set(group):
            cause = "these couplings share all their types, so the counts do not say how often each happens."
            faults.append(f"{place}: {cause} Give one of them a type of its own.")
        elif any(trains[name] != sum(counts[n] * t for n, t in users.items()) for (name, _), users in mine.items()):
            listed = ", ".join(
                f'{trains[name]} of "{name}" ({rows.get(name, "no traffic")})'
                for name in dict.fromkeys(name for name, _ in mine)
            )
            faults.append(f"{place}: the counts do not balance: {listed}. A coupling takes one train of each type.")
    if faults:
        raise InputError(faults)
    return counts
