"""Every table of a case follows a name that changes."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

from capkit.core.files.values import split_list
from capkit.station.case import (
    Border,
    Case,
    Cell,
    Closure,
    Coupling,
    Lock,
    Margin,
    Relation,
    Route,
    Stop,
    Traffic,
    TrainType,
    Window,
)

# The fields that hold each kind of name. Those of `dict` are keys of case.toml. A place is a border, track or cell.
_HELD_IN: dict[str, dict[type, str]] = {
    "place": {
        Cell: "name",
        Lock: "cell",
        Route: "origin destination",
        TrainType: "origin destination",
        Border: "name",
        Closure: "cells",
        dict: "depot",
    },
    "tag": {Cell: "tags", Route: "tags", Stop: "allow deny", Margin: "first second"},
    "type": {
        TrainType: "name",
        Traffic: "type",
        Window: "type",
        Relation: "type other_type",
        Coupling: "from_types to_types",
        dict: "shares turning coupled",
    },
    "stock": {Route: "stock", TrainType: "stock"},
    "scheme": {Route: "schemes", Margin: "schemes"},
    "route": {Margin: "first second"},
}


def followed(case: Case, kind: str, old: str, new: str) -> Case:
    """The case with the `new` name for the `old` one of this `kind`, in all but its diagram.

    The record of its derived tables follows too, so that the planner's corrections to them hold.
    """
    # The tables may still have a cell of the new name that was erased. It makes way.
    in_tables = {new: old, old: new} if old in case.cell_by_name else {old: new}
    cells, routes = renamed((case.cells, case.routes), kind, in_tables)
    derivation = case.derivation
    if derivation and derivation.values("route"):
        derivation = derivation.with_tables(*renamed(derivation.tables(), kind, in_tables))
    rest = renamed(replace(case, cells=(), routes=(), diagram=None, derivation=None), kind, {old: new})
    route_names = {before.name: after.name for before, after in zip(case.routes, routes, strict=True)}
    margins = renamed(rest.margins, "route", route_names)
    return replace(rest, cells=cells, routes=routes, diagram=case.diagram, derivation=derivation, margins=margins)


def renamed[Part](part: Part, kind: str, names: Mapping[str, str]) -> Part:
    """Any `part` of a case, with its names of this `kind` changed as `names` says."""

    def walk(value: Any, is_name: bool = False) -> Any:
        holders = _HELD_IN[kind].get(type(value), "").split()
        if isinstance(value, str):
            return names.get(value, value) if is_name else value
        if isinstance(value, tuple | list):
            return type(value)(walk(item, is_name) for item in value)
        if isinstance(value, dict):
            # A setting may list its names in one text.
            lists = {
                key: list(split_list(own)) for key, own in value.items() if key in holders and isinstance(own, str)
            }
            return {walk(key, is_name): walk(item, key in holders) for key, item in (value | lists).items()}
        if not is_dataclass(value) or isinstance(value, type):
            return value
        new = replace(value, **{f.name: walk(getattr(value, f.name), f.name in holders) for f in fields(value)})
        if isinstance(value, Route) and isinstance(new, Route):  # a derived route is named for its ends and stock
            name = value.name.replace(f"{value.origin}-{value.destination}", f"{new.origin}-{new.destination}", 1)
            return replace(new, name=name.replace(value.stock, new.stock))
        return new

    return walk(part)
