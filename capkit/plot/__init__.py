"""Functions from results to Altair charts. Each lives with its subject."""

from capkit.core.lazy import lazy_names

_CHARTS = {
    "timetables.charts": "buffer_tradeoff capacity_methods conflicts consumption hourly_consumption insertion_runs "
    "knock_on platform_front punctuality",
    "decisions.charts": "area_growth capacity_brackets occupation_comparison sweep_chart",
    "decisions.decide.charts": "demand_outlook net_present_value service_comparison stress_tests",
    "decisions.upgrade.charts": "proposal",
    "layout.charts.routes": "blocking_stairs conflict_matrix speed_profile",
    "layout.charts.moves": "move_matrix",
    "corridor.charts": "line_deviations line_front line_travel_times time_distance",
    "saturation.charts": "saturation_curve train_sets",
    "layout.charts.schematics": "heat_map schematic",
    "capacity.plan.charts": "period_platforms station_clock",
    "timetables.delays.charts": "scheme_punctuality",
    "station.charts": "convergence gantt occupation platforms",
    "core.charts.tables": "table",
    "metro.charts": "terminal_capacities terminal_intervals terminal_necessity terminal_pattern",
}
_HOMES = {chart: home for home, charts in _CHARTS.items() for chart in charts.split()}

__all__ = sorted(_HOMES)
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
