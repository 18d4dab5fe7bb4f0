"""A stub terminal: the tree search beside the Pyomo model on HiGHS, and beside the paper's genetic algorithm."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import capkit
from benchmarks import harness

# Headways, arrivals, necessity, and the period of Fernández-Rodríguez et al. (2025).
_PAPER = [
    ("even", "fixed", 0.5, "2,026"),
    ("even", "fixed", 0.0, "1,084"),
    ("free", "fixed", 0.0, "802"),
    ("even", "flexible", 0.5, "1,085 (breaks its own rules)"),
]
_OTHERS = [
    ((5, 4, 3, 2, 1), "even", "fixed", 0.5),
    ((4, 4, 2, 1, 1), "even", "flexible", 0.5),
    ((4, 3, 2, 2, 1), "free", "fixed", 0.0),
    ((7, 6, 4, 2, 2), "free", "fixed", 0.0),
    ((3, 3, 2, 1, 1), "free", "flexible", 0.5),
]


def run(quick: bool) -> Iterator[harness.Table]:
    limit_s = 1 if quick else 30
    rows = []
    for headways, arrivals, necessity, paper in _PAPER[: 1 if quick else None]:
        rules = {"headways": headways, "arrivals": arrivals, "necessity": necessity}
        for method, time_limit in (("auto", None), ("milp", limit_s)):
            row = _row(None, method=method, time_limit=time_limit, **rules)
            rows.append(row | {"Paper (s)": paper})
    note = f"`auto` has its counted budget, and `milp` {limit_s} s. Times leave out imports and compilation."
    yield harness.Table("The paper's terminal", rows, note)

    limit_s = 1 if quick else 15
    rows = [
        {"Trains by service": " ".join(map(str, counts))}
        | _row(counts, headways=headways, arrivals=arrivals, necessity=necessity, method=method, time_limit=limit_s)
        for counts, headways, arrivals, necessity in _OTHERS[: 1 if quick else None]
        for method in ("auto", "milp")
    ]
    yield harness.Table("Other services at the same terminal", rows, f"Each method has {limit_s} s.")

    listed, computed = (capkit.load(name).matrix().fillna("") for name in ("terminal", "terminal-diagram"))
    both = computed.map(str) + listed.map(lambda least: f" ({least})" if isinstance(least, float) else "")
    note = "Seconds from the row's event to the column's. The diagram's lengths and speeds are assumed."
    yield harness.Table(
        "Intervals computed from the example diagram (and the paper's Table 2)", both.reset_index(), note
    )


def _row(counts: tuple[int, ...] | None, **options: Any) -> dict[str, Any]:
    measured = harness.in_fresh_process(_solve, counts, **options)
    asked = {name.capitalize(): options[name] for name in ("headways", "arrivals", "necessity", "method")}
    return asked | measured.value | {"Peak (MB)": measured.peak_mb}


def _solve(counts: tuple[int, ...] | None, **options: Any) -> dict[str, Any]:
    case = capkit.load("terminal")
    if counts:
        case = replace(
            case, services=tuple(replace(s, per_period=n) for s, n in zip(case.services, counts, strict=True))
        )
    result = capkit.terminal(case, progress=False, **options)
    bracket = {"Period (s)": f"{result.value:,.2f}", "Bound (s)": f"{result.bound:,.2f}", "Status": result.status}
    return bracket | {"Time (s)": result.elapsed_s}
