"""Railway station capacity: every answer is a checked timetable and a proven bound."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that importing capkit does not import pandas, numba or Pyomo.
_HOMES = {
    "Case": "domain.station",
    "CapkitWarning": "errors",
    "DiagramBuilder": "layout.builder",
    "InputError": "errors",
    "Result": "studies.result",
    "assess": "studies.assess",
    "build_case": "io.cases",
    "case_tables": "io.cases",
    "check": "studies.check",
    "compare": "studies.compare",
    "compress": "studies.compress",
    "decide": "studies.decide",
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
}
_SUBPACKAGES = ("layout", "plot", "widgets")

__all__ = sorted([*_HOMES, *_SUBPACKAGES])


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"capkit.{name}")
    if name in _HOMES:
        return getattr(import_module(f"capkit.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'capkit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
