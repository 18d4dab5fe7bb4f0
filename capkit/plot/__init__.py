"""Functions from results to Altair charts."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

_MODULES = ("station_charts", "layout_charts", "comparison_charts", "assessment_charts", "saturation_charts", "terminal_charts", "line_charts")


def __getattr__(name: str) -> Any:
    for home in _MODULES:
        if not name.startswith("_") and find_spec(f"capkit.plot.{home}"):
            module = import_module(f"capkit.plot.{home}")
            if name in module.__all__:
                return getattr(module, name)
    raise AttributeError(f"module 'capkit.plot' has no attribute {name!r}")
