"""Functions from results to Altair charts."""

from capkit.lazy import lazy_names

_CHARTS = {
    "assessment_charts": "buffer_tradeoff capacity_methods consumption hourly_consumption insertion_runs knock_on "
    "platform_front punctuality",
    "comparison_charts": "area_growth capacity_brackets demand_outlook occupation_comparison stress_tests sweep_chart",
    "layout_charts": "blocking_stairs conflict_matrix speed_profile",
    "line_charts": "line_deviations line_front line_travel_times time_distance",
    "saturation_charts": "saturation_curve train_sets",
    "schematics": "heat_map schematic",
    "station_charts": "convergence gantt occupation platforms",
    "tables": "table",
    "terminal_charts": "terminal_capacities terminal_intervals terminal_necessity terminal_pattern",
}
_HOMES = {chart: f"plot.{home}" for home, charts in _CHARTS.items() for chart in charts.split()}

__all__ = sorted(_HOMES)
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
