"""Which trains a route is timed for.

A route has one set of times for each stock, that of the longest such train that fits its tracks. A type that may pass
a stop at speed has routes of its own: it alone has their stock, "passing-TYPE". Where it never stops, two tags keep it
off the rest.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product

from capkit.core.errors import Problems, did_you_mean
from capkit.station.case import CALLING_ON, PASS_IN, PASS_OUT, Cell, TrainType
from capkit.station.diagram.case import Diagram, Stock
from capkit.station.validation.no_path import tracks_for


def passing_stock(train_type: TrainType) -> str:
    own = f"passing-{train_type.name}"
    return f"{train_type.stock}/{own}" if train_type.stock else own


class Fleet:
    def __init__(self, diagram: Diagram, train_types: Sequence[TrainType]) -> None:
        self._diagram = diagram
        self._stock = {stock.name: stock for stock in diagram.stock or (Stock(),)}
        self._first = next(iter(self._stock))
        self.is_mixed = len(self._stock) > 1
        self.types = [_as_described(train_type) for train_type in train_types]
        problems = Problems()
        for train_type in self.types:
            if train_type.stock and train_type.stock not in self._stock:
                cause = f'"{train_type.name}" has stock "{train_type.stock}", which the stock table does not describe.'
                problems.add(train_type.place, cause + did_you_mean(train_type.stock, self._stock))
        problems.raise_if_any()

    def of_type(self, train_type: TrainType) -> Stock:
        stock = self._stock[train_type.stock or self._first]
        return replace(stock, length_m=train_type.length_m or stock.length_m)

    def legs(self, cells: Sequence[Cell]) -> set[tuple[str, str]]:
        """The pairs of borders and tracks between which some type may run without a stop."""
        route_tags = {CALLING_ON, *(tag for link in self._diagram.links if not link.track for tag in link.tags)}
        legs: set[tuple[str, str]] = set()
        for train_type in self.types:
            stops = ([track.name for track in tracks_for(stop, cells, route_tags)] for stop in train_type.stops)
            for here, there in pairwise([[train_type.origin], *stops, [train_type.destination]]):
                legs.update(product(here, there))
        return legs

    def stopping(self, room_m: float) -> Iterator[tuple[str, Stock]]:
        """The `stock` column and the train for each timing of a route whose shortest track is `room_m` long."""
        for name, stock in self._stock.items():
            trains = [train for train in map(self.of_type, self.types) if train.name == name] or [stock]
            # Built-in stock has an assumed length, which bars no track: such a train fills the track at most.
            unsized = not self._diagram.stock and any(not train_type.length_m for train_type in self.types)
            lengths = [train.length_m for train in trains if train.length_m <= room_m + 1e-3]
            if unsized:
                lengths.append(min(stock.length_m, room_m))
            if lengths or not self.is_mixed:
                yield name if self.is_mixed else "", replace(stock, length_m=max(lengths, default=room_m))

    def sized(self, train_type: TrainType) -> TrainType:
        """The length of built-in stock is assumed, and bars no track."""
        return replace(train_type, length_m=self.of_type(train_type).length_m) if self._diagram.stock else train_type

    def train_types(self, always_passed: Mapping[str, Collection[int]]) -> tuple[TrainType, ...]:
        """The types with the stock, length and tags that lead each to the routes timed for it."""
        types = []
        for own in self.types:
            if (passed := always_passed.get(own.name)) is None:
                types.append(replace(self.sized(own), stock=self.of_type(own).name if self.is_mixed else own.stock))
                continue
            stops = tuple(
                replace(stop, allow=(*stop.allow, PASS_IN, PASS_OUT)) if index in passed else stop
                for index, stop in enumerate(own.stops)
            )
            never_stops = len(passed) == len(stops)
            types.append(replace(own if never_stops else self.sized(own), stock=passing_stock(own), stops=stops))
        return tuple(types)


def _as_described(train_type: TrainType) -> TrainType:
    """Undo what an earlier derivation did to a passing type."""
    stops = tuple(replace(s, allow=tuple(t for t in s.allow if t not in (PASS_IN, PASS_OUT))) for s in train_type.stops)
    base, mark, rest = train_type.stock.rpartition(f"passing-{train_type.name}")
    return replace(train_type, stock=base.removesuffix("/") if mark and not rest else train_type.stock, stops=stops)
