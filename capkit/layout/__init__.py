"""From a track diagram to cells, routes and blocking times."""

from importlib import import_module
from typing import Any

# Names load on first use, so that importing this package does not import numpy or networkx.
_HOMES = {
    "DiagramBuilder": "layout.builder",
    "Section": "layout.motion",
    "Stock": "domain.diagram",
    "add_crossover": "layout.crossovers",
    "braking_distances": "layout.braking",
    "conflicts": "layout.route_pairs",
    "headways": "layout.route_pairs",
    "run_train": "layout.motion",
    "stub_terminal": "layout.generators",
    "through_station": "layout.generators",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"capkit.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'capkit.layout' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
