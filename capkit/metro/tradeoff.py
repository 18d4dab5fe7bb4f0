"""What even headways and a margin for delay cost a terminal, and what the margin buys."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from capkit.core.answer import Answer
from capkit.core.brief import Brief, Figure, side_by_side
from capkit.core.budget import Budget
from capkit.core.errors import require_number
from capkit.core.files.cases import load_terminal
from capkit.core.wording import duration
from capkit.metro.case import MOST_INTERVAL_S, Rules
from capkit.metro.punctuality import PEAK_S, simulate
from capkit.metro.study import TerminalResult, terminal_within

_NECESSITIES = (0.0, 0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TerminalTradeoff(Answer):
    """Three patterns: with free headways, with even ones, and with even ones and a margin."""

    theoretical: TerminalResult
    regular: TerminalResult
    robust: TerminalResult
    capacities: pd.DataFrame
    by_necessity: pd.DataFrame
    mean_delay_s: float
    on_time_s: float

    @property
    def necessity(self) -> float:
        return self.robust.rules.necessity

    def overview(self) -> pd.DataFrame:
        """`capacities`, rounded and headed for a reader."""
        columns = {
            "trains_per_hour": ("Trains an hour", "{:.1f}"),
            "period_s": ("Period (s)", "{:,.2f}"),
            "bound_s": ("Bound (s)", "{:,.2f}"),
            "status": ("Status", "{}"),
            "punctuality": ("Punctuality", "{:.1%}"),
            "departure_delay_s": ("Mean departure delay (s)", "{:.0f}"),
        }
        table = self.capacities.set_index("pattern").rename_axis(None)
        return pd.DataFrame({heading: table[name].map(form.format) for name, (heading, form) in columns.items()})

    def brief(self) -> Brief:
        results = {"free headways": self.theoretical, "even": self.regular, "even, with a margin": self.robust}
        trains = {name: (result.trains_per_hour, result.most_trains_per_hour) for name, result in results.items()}
        on_time = {name: f"{share:.0%}" for name, share in zip(results, self.capacities["punctuality"], strict=True)}
        return Brief(
            f"{self.robust.case.name} turns {self.robust.trains_per_hour:.1f} trains an hour with even headways and "
            "a margin for delay.",
            [
                side_by_side("Trains an hour", trains, "{:.1f}".format),
                Figure("Departures on time", on_time, "simulated"),
            ],
            advice=["Choose the least margin whose punctuality you can accept, since each step of it costs trains."],
            caveats=list(dict.fromkeys(line for result in results.values() for line in result._budget_sentences())),
            assumed=[
                f"a margin of necessity {self.necessity:g}",
                f"trains {duration(self.mean_delay_s)} late on average for {duration(PEAK_S)}",
                f"on time up to {duration(self.on_time_s)} late",
            ],
        )

    def summary(self) -> dict[str, Any]:
        patterns = self.capacities.set_index("pattern").to_dict("index")
        return self.robust.summary() | {"mean_delay_s": self.mean_delay_s, "on_time_s": self.on_time_s} | patterns

    def tables(self) -> dict[str, pd.DataFrame]:
        others = {f"timetable_{name}": getattr(self, name).timetable for name in ("regular", "theoretical")}
        return self.robust.tables() | others | {"capacities": self.capacities, "by_necessity": self.by_necessity}


def terminal_tradeoff(
    case: Any,
    *,
    necessity: float = 0.5,
    arrivals: str = "fixed",
    mean_delay_s: float = 30,
    on_time_s: float = 60,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    progress: bool | None = None,
) -> TerminalTradeoff:
    """A terminal's theoretical, regular and robust capacity, and its capacity and punctuality against necessity.

    Args:
        case: A terminal case: a folder, a workbook, an example's name or a loaded case.
        necessity: From 0 to 1: the share of the delays that the robust pattern must absorb, as in `terminal`.
        arrivals: "fixed", at the service's own platform, or "flexible", at any.
        mean_delay_s: How late trains come in on average, in the simulation.
        on_time_s: A departure counts as punctual up to this delay.
        time_limit: Seconds for each pattern. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of the search.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
    """
    robust, whole = Rules(necessity, "even", arrivals), Budget(time_limit, seed, effort)
    mean_delay_s = require_number("mean_delay_s", mean_delay_s, most=MOST_INTERVAL_S)
    on_time_s = require_number("on_time_s", on_time_s)
    loaded = load_terminal(case)
    named = {"theoretical": Rules(0, "free", arrivals), "regular": Rules(0, "even", arrivals), "robust": robust}
    levels = [Rules(level, "even", arrivals) for level in sorted({*_NECESSITIES, robust.necessity})]
    results = {}
    for rules in dict.fromkeys([robust, *levels, *named.values()]):
        budget = whole.share(1)  # Cancelled together, so that one Ctrl-C ends them all.
        budget.time_limit = whole.time_limit
        results[rules] = terminal_within(loaded, rules, budget, progress=progress)
    rows = {rules: _row(result, mean_delay_s, on_time_s) for rules, result in results.items()}
    return TerminalTradeoff(
        **{name: results[rules] for name, rules in named.items()},
        capacities=pd.DataFrame([{"pattern": name} | rows[rules] for name, rules in named.items()]),
        by_necessity=pd.DataFrame([rows[rules] for rules in levels]),
        mean_delay_s=mean_delay_s,
        on_time_s=on_time_s,
    )


def _row(result: TerminalResult, mean_delay_s: float, on_time_s: float) -> dict[str, Any]:
    return {
        "necessity": result.rules.necessity,
        "period_s": result.value,
        "bound_s": result.bound,
        "status": result.status,
        "trains_per_hour": result.trains_per_hour,
        "most_trains_per_hour": result.most_trains_per_hour,
        **simulate(result, mean_delay_s, on_time_s, result.budget.seed)._asdict(),
    }
