"""From a track diagram to cells, routes and blocking times."""

from capkit.core.lazy import lazy_names

_HOMES = {
    "DiagramBuilder": "layout.builder",
    "Section": "layout.motion",
    "Stock": "station.diagram.case",
    "add_crossover": "layout.crossovers",
    "braking_distances": "layout.braking",
    "conflicts": "layout.route_pairs",
    "headways": "layout.route_pairs",
    "run_train": "layout.motion",
    "stations": "station.node.stations",
    "stub_terminal": "layout.generators",
    "through_station": "layout.generators",
}

__all__ = sorted(_HOMES)
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
