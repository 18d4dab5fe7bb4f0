"""Railway station capacity: checked timetables, with proven bounds on how much better any could be."""

from capkit.core.lazy import lazy_names

__version__ = "0.2.0"

_HOMES = {
    "Case": "station.case",
    "CapkitWarning": "core.errors",
    "InputError": "core.errors",
    "Result": "core.answer",
    "assess": "timetables.assess.study",
    "build_case": "core.files.cases",
    "case_timetable": "reporting.inputs",
    "case_tables": "core.files.cases",
    "check": "station.check",
    "compare": "decisions.compare.study",
    "compare_repairs": "timetables.repair.comparison",
    "compress": "capacity.compress.study",
    "decide": "decisions.decide.study",
    "example_path": "core.resources",
    "insert_randomly": "timetables.insertion.study",
    "lab": "reporting.workspace",
    "line": "corridor.study",
    "load": "core.files.cases",
    "new": "reporting.workspace",
    "plan": "capacity.plan.study",
    "platform": "timetables.platform.study",
    "punctuality": "timetables.delays.schemes",
    "read_gtfs": "timetables.gtfs.study",
    "read_layout": "layout.importing.study",
    "read_timetable": "station.timetable_files",
    "repair": "timetables.repair.study",
    "report": "reporting",
    "routes": "layout.study",
    "saturate": "saturation.study",
    "saturation_curve": "saturation.curve",
    "save_case": "core.files.cases",
    "sensitivity": "decisions.sweep.sensitivity",
    "simulate_delays": "timetables.delays.study",
    "solve_model": "capacity.pyomo_model.study",
    "spare_paths": "capacity.plan.spare",
    "station_model": "capacity.pyomo_model.model",
    "summarise": "reporting.summary",
    "sweep": "decisions.sweep.study",
    "terminal": "metro.study",
    "terminal_tradeoff": "metro.tradeoff",
    "upgrade": "decisions.upgrade.study",
} | {module: module for module in ("layout", "plot", "variations", "widgets")}

__all__ = sorted(_HOMES)
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
