"""The summary of a run, on one printed page. For scenarios it sets their answers side by side."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import altair as alt
import pandas as pd
from markupsafe import Markup

from capkit.core.brief import Brief
from capkit.core.charts import style
from capkit.decisions.charts import colour_by, intervals, measure_of
from capkit.reporting.page import chart_block, fragment, render
from capkit.reporting.plan import Run

Summary = dict[str, Any]
Answered = list[tuple[Run, Summary]]

_FIGURES_ON_A_PAGE = 20  # beside the headlines and next steps of all the reports on a station


def _number(value: Any) -> str:
    return f"{round(value, 3):,.15g}"


# The keys of a summary that the page shows. All of them are in the table of results.
_SHOWN: dict[str, tuple[str, Callable[[Any], str]]] = {
    "scheme": ("Scheme", str),
    "trains": ("Trains", _number),
    "capacity": ("Capacity (trains)", _number),
    "capacity_bound": ("At most (trains)", _number),
    "occupation_s": ("Occupation (s)", _number),
    "cycle_s": ("Cycle (s)", _number),
    "value": ("Value", _number),
    "bound": ("Bound", _number),
    "gap": ("Gap", "{:.1%}".format),
    "status": ("Status", str),
    "bottleneck": ("Bottleneck", str),
    "gain": ("Gain", "{:.1%}".format),
    "gain_low": ("At least", "{:.1%}".format),
    "gain_high": ("At most", "{:.1%}".format),
    "verdict": ("Verdict", str),
}
# What is found, the two ends of what is proven, the chart's title, and the axis's title and format.
_BRACKETS = (
    ("capacity", "capacity", "capacity_bound", "Capacity by scenario", "Capacity (trains)", ",d"),
    ("gain", "gain_low", "gain_high", "Gain by scenario", "Gain", ".1%"),
)


def index_page(runs: Sequence[Run]) -> str:
    compared = any(run.scenario for run in runs)
    cases = list(dict.fromkeys(run.case for run in runs if run.case))
    blocks = list(_comparisons(runs)) if compared else []
    figures = 0 if compared else _FIGURES_ON_A_PAGE // max(1, sum(len(run.briefs) for run in runs))
    entries = [(run, list(dict.fromkeys(_shortened(brief, figures) for brief in run.briefs))) for run in runs]
    return render("index.html", blocks, title="Scenarios" if compared else "Summary", entries=entries, cases=cases)


def _shortened(brief: Brief, figures: int) -> Markup:
    return Markup(Brief(brief.headline, brief.figures[:figures], advice=brief.advice[:1]).html())


def results_table(runs: Sequence[Run]) -> pd.DataFrame:
    """A row for each answer that a notebook displayed, with the single values of its summary."""
    rows = []
    for run in runs:
        where = {"scenario": run.scenario, "notebook": run.notebook.name}
        rows += [where | {"error": run.error}] if run.error else []
        for answer in run.answers:
            single = {key: value for key, value in answer["summary"].items() if not isinstance(value, dict | list)}
            rows.append(where | {"answer": answer["kind"]} | single)
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=["scenario", "notebook"])
    return table.drop(columns=["format", "capkit"], errors="ignore")


def _comparisons(runs: Sequence[Run]) -> Iterator[Markup]:
    groups: dict[tuple[str, str, str], Answered] = defaultdict(list)
    for run in runs:
        for answer in run.answers:
            groups[run.notebook.name, run.title, answer["kind"]].append((run, answer["summary"]))
    last_title = ""
    for (_, title, _), answered in groups.items():
        keys = [key for key in _SHOWN if any(summary.get(key) is not None for _, summary in answered)]
        if "occupation_s" in keys and all(s.get("value") == s.get("occupation_s") for _, s in answered):
            keys = [key for key in keys if key not in ("value", "bound")]
        if not keys:
            continue
        rows = [(run, ["" if s.get(key) is None else _SHOWN[key][1](s[key]) for key in keys]) for run, s in answered]
        headings = [_SHOWN[key][0] for key in keys]
        yield fragment("comparison.html", title=title if title != last_title else "", headings=headings, rows=rows)
        last_title = title
        for found, low, high, *labels in _BRACKETS:
            if found in keys:
                yield chart_block(_bracket_chart(answered, found, low, high, *labels).to_dict())


def _bracket_chart(
    answered: Answered, found: str, low: str, high: str, title: str, axis: str, number_format: str
) -> alt.TopLevelMixin:
    rows = pd.DataFrame(
        {"x": " · ".join(filter(None, [run.scenario, summary.get("scheme")])), "series": ""}
        | {"found": summary[found], "low": summary.get(low), "high": summary.get(high)}
        for run, summary in answered
        if summary.get(found) is not None
    )
    # With no proof at one end there is no band.
    rows.loc[rows["low"].isna() | rows["high"].isna(), ["low", "high"]] = None
    chart = intervals(rows, "Scenario", measure_of(axis, number_format), colour_by([""], ""), number_format)
    return style.finish(chart, title, "The dot is what was found. The true figure is proven to lie in the band.")
