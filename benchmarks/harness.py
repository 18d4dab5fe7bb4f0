"""What benchmark topics share. A topic is a module here whose `run(quick)` yields `Table`s."""

import multiprocessing
import os
import platform
import resource
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib import metadata
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import capkit

ROOT = Path(__file__).parent.parent
PUBLIC = ROOT.parent / "shared" / "public"  # May be absent: then yield a Table with no rows and a note.
_PACKAGES = ("numba", "numpy", "pandas", "scipy", "pyomo", "highspy", "pymoo", "ortools")


@dataclass(frozen=True)
class Table:
    """`rows` is a list of dicts by column heading, or a DataFrame. Strings are printed as they are."""

    title: str
    rows: Any
    note: str = ""

    def markdown(self) -> str:
        rows: Sequence[Mapping[str, Any]] = self.rows.to_dict("records") if hasattr(self.rows, "to_dict") else self.rows
        columns = list(dict.fromkeys(column for row in rows for column in row))
        lines = [columns, ["---"] * len(columns), *([_text(row.get(column)) for column in columns] for row in rows)]
        grid = "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else ""
        return "\n\n".join(filter(None, [f"### {self.title}", grid, self.note])) + "\n"


@dataclass(frozen=True)
class Measured:
    value: Any
    wall_s: float
    cpu_s: float
    peak_mb: float  # Of the whole process, imports included, or of its largest child if that is more.


def in_fresh_process(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Measured:
    """Call a module-level function in a new interpreter. Its arguments and its value must pickle.

    The times cover the call, and so any import inside it but not those at the top of its module.
    """
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, function, args, kwargs).result()


def machine() -> str:
    """The hardware and the versions, in two lines."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    processor = _system_field("/proc/cpuinfo", "model name") or platform.machine()
    installed = {found.name.lower(): found.version for found in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in _PACKAGES if name in installed)
    return (
        f"Machine: {processor}, {cores} cores, {platform.system()}; load {os.getloadavg()[0]:.1f} at the start.\n"
        f"Versions: capkit {capkit.__version__}, Python {platform.python_version()}, {versions}.\n"
    )


def _measure(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Measured:
    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    value = function(*args, **kwargs)
    return Measured(value, time.perf_counter() - wall, sum(os.times()[:4]) - cpu, _peak_mb())


def _peak_mb() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    # On Linux a new process inherits its parent's ru_maxrss, but not its VmHWM.
    own = _system_field("/proc/self/status", "VmHWM")
    own_bytes = int(own.split()[0]) * 1024 if own else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return max(own_bytes, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit) / 1e6


def _system_field(path: str, name: str) -> str:
    lines = Path(path).read_text().splitlines() if Path(path).exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith(name)), "")


def _text(value: Any) -> str:
    if value is None or value != value:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value).replace("|", "\\|")
