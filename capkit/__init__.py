"""Railway station capacity: every answer is a checked timetable and a proven bound."""

from capkit.lazy import lazy_names

__version__ = "0.1.0"

_HOMES = {
    "Case": "domain.station",
    "CapkitWarning": "errors",
    "InputError": "errors",
    "Result": "studies.result",
    "assess": "studies.assess",
    "build_case": "io.cases",
    "case_tables": "io.cases",
    "check": "studies.check",
    "compare": "studies.compare",
    "compress": "studies.compress",
    "decide": "studies.decide",
    "example_path": "resources",
    "insert_randomly": "studies.insertion",
    "lab": "workspace",
    "line": "studies.line",
    "load": "io.cases",
    "new": "workspace",
    "platform": "studies.platform",
    "read_gtfs": "studies.read_gtfs",
    "read_layout": "studies.read_layout",
    "read_timetable": "io.timetables",
    "report": "reporting",
    "routes": "studies.routes",
    "saturate": "studies.saturate",
    "saturation_curve": "studies.saturation_curve",
    "save_case": "io.cases",
    "simulate_delays": "studies.delays",
    "sweep": "studies.sweep",
    "terminal": "studies.terminal",
    "terminal_tradeoff": "studies.terminal_tradeoff",
} | {module: module for module in ("layout", "plot", "variations", "widgets")}

__all__ = sorted(_HOMES)
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
