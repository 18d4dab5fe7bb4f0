"""Which trains a route is timed for.

A route has one set of times for each stock, that of the longest such train that fits its tracks. A type that passes
without stopping has routes of its own: it alone has their stock, "passing-TYPE", and two tags keep it off the rest.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, product

from capkit.core.errors import Problems, did_you_mean
from capkit.station.case import CALLING_ON, PASS_IN, PASS_OUT, Cell, TrainType
from capkit.station.diagram.case import Diagram, Stock
from capkit.station.validation.no_path import tracks_for


def is_passing(train_type: TrainType, diagram: Diagram) -> bool:
    through = train_type.origin in diagram.borders and train_type.destination in diagram.borders
    return through and len(train_type.stops) == 1 and train_type.stops[0].max_dwell_s == 0


def passing_stock(train_type: TrainType) -> str:
    own = f"passing-{train_type.name}"
    return f"{train_type.stock}/{own}" if train_type.stock else own


class Fleet:
    def __init__(self, diagram: Diagram, train_types: Sequence[TrainType]) -> None:
        self._diagram = diagram
        self._stock = {stock.name: stock for stock in diagram.stock or (Stock(),)}
        self._first = next(iter(self._stock))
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
        several = len(self._stock) > 1
        for name, stock in self._stock.items():
            trains = [train for train in map(self.of_type, self.types) if train.name == name] or [stock]
            # Built-in stock has an assumed length, which bars no track: such a train fills the track at most.
            unsized = not self._diagram.stock and any(not train_type.length_m for train_type in self.types)
            lengths = [train.length_m for train in trains if train.length_m <= room_m + 1e-3]
            if unsized:
                lengths.append(min(stock.length_m, room_m))
            if lengths or not several:
                yield name if several else "", replace(stock, length_m=max(lengths, default=room_m))

    def train_types(self, route_stock: Collection[str]) -> tuple[TrainType, ...]:
        """The types with the stock, length and tags that lead each to the routes timed for it."""
        types = []
        for train_type in self.types:
            if passing_stock(train_type) in route_stock:
                stop = replace(train_type.stops[0], allow=(*train_type.stops[0].allow, PASS_IN, PASS_OUT))
                types.append(replace(train_type, stock=passing_stock(train_type), stops=(stop,)))
                continue
            stock = self.of_type(train_type)
            length_m = stock.length_m if self._diagram.stock else train_type.length_m
            types.append(
                replace(train_type, stock=stock.name if len(self._stock) > 1 else train_type.stock, length_m=length_m)
            )
        return tuple(types)


def _as_described(train_type: TrainType) -> TrainType:
    """Undo what an earlier derivation did to a passing type."""
    stops = tuple(replace(s, allow=tuple(t for t in s.allow if t not in (PASS_IN, PASS_OUT))) for s in train_type.stops)
    base, mark, rest = train_type.stock.rpartition(f"passing-{train_type.name}")
    return replace(train_type, stock=base.removesuffix("/") if mark and not rest else train_type.stock, stops=stops)
