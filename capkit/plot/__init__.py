"""Functions from results to Altair charts."""

from importlib import import_module
from typing import Any

# Charts load on first use, so that drawing one does not import every study.
_CHARTS = {
    "assessment_charts": "buffer_tradeoff capacity_methods consumption hourly_consumption insertion_runs knock_on "
    "platform_front punctuality",
    "comparison_charts": "area_growth capacity_brackets demand_outlook occupation_comparison stress_tests sweep_chart",
    "layout_charts": "blocking_stairs conflict_matrix heat_map schematic speed_profile",
    "line_charts": "line_deviations line_front line_travel_times time_distance",
    "saturation_charts": "saturation_curve train_sets",
    "station_charts": "convergence gantt occupation platforms",
    "terminal_charts": "terminal_capacities terminal_intervals terminal_necessity terminal_pattern",
}
_HOMES = {chart: home for home, charts in _CHARTS.items() for chart in charts.split()}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"capkit.plot.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'capkit.plot' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
