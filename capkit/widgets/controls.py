"""The sliders and switches of the what-if panel, and the case that they stand for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import ipywidgets as widgets

from capkit.core.limits import MOST_SECONDS, MOST_TRAINS
from capkit.station.case import RELEASES, Case
from capkit.station.variations import (
    counts_of,
    groups,
    turnback_stops,
    with_even_interval,
    with_turnback_time,
    without_fixed_times,
)
from capkit.widgets.scenario import Scenario

_LEAST_SLIDER_TRAINS = 10
_MOST_BUFFER_S = 300


class Controls:
    """`counts` and `closed` hold a control for each train type, or formation of coupled types, and each track."""

    def __init__(self, case: Case, scheme: str | None, on_move: Callable[[], None]) -> None:
        """The controls start as the `case` is, in this `scheme`. Each move of one calls `on_move`."""
        self._base = case
        mix = groups(case)
        places = {name: place for place, name in enumerate(case.type_by_name)}
        self._groups = {" + ".join(group): group for group in sorted(mix, key=lambda group: places[group[0]])}
        most = min(MOST_TRAINS, max(_LEAST_SLIDER_TRAINS, 2 * max(mix.values(), default=0)))
        self.counts = {
            name: widgets.BoundedIntText(mix[group], max=MOST_TRAINS, tooltip=f"Trains of type {name}", **_row(name))
            for name, group in self._groups.items()
        }
        self.headway_factor = widgets.BoundedFloatText(1, min=0.05, max=100, step=0.05, **_row("Headway factor"))
        turnback_s = min((stop.min_dwell_s for stop in turnback_stops(case)), default=None)
        self.turnback_s = widgets.BoundedIntText(turnback_s or 0, max=MOST_SECONDS, **_row("Turn-back (s)"))
        self.scheme = widgets.Dropdown(options=case.schemes, value=scheme, **_row("Scheme"))
        self.release = widgets.Dropdown(options=RELEASES, value=case.release, **_row("Release rule"))
        self.closed = {
            name: widgets.ToggleButton(description=name, tooltip=f"Close {name}", layout={"width": "auto"})
            for name in case.tracks
        }
        self.buffer_s = widgets.BoundedIntText(0, max=MOST_SECONDS, **_row("Buffer (s)"))
        self.period_s = widgets.BoundedIntText(
            case.period_s or 0, max=MOST_SECONDS, step=300, tooltip="0 if the trains are a day's", **_row("Period (s)")
        )
        self.fixed_times = widgets.Checkbox(True, **_row("Keep intervals and minutes"), indent=False)
        rules = [self.headway_factor, self.turnback_s, self.buffer_s, self.period_s, self.scheme, self.release]
        rules.append(self.fixed_times)
        self._at_first = {control: control.value for control in [*self.counts.values(), *rules, *self.closed.values()]}
        for control in self._at_first:
            control.observe(lambda _: on_move(), "value")
        for button in self.closed.values():
            button.observe(_mark_closed, "value")

        rules[:3] = (
            _beside(self.headway_factor, widgets.FloatSlider(1, min=0.5, max=2, step=0.05)),
            _beside(self.turnback_s, widgets.IntSlider(max=max(1800, 2 * (turnback_s or 0)), step=10)),
            _beside(self.buffer_s, widgets.IntSlider(max=_MOST_BUFFER_S, step=5)),
        )
        if turnback_s is None:
            rules[1] = widgets.Label("No stop is marked as a turn-back.")
        if len(case.schemes) < 2:
            rules.remove(self.scheme)
        if case == without_fixed_times(case):
            rules.remove(self.fixed_times)
        closures = [widgets.Label("Closed tracks", layout={"width": "123px"}), *self.closed.values()]
        self.box = widgets.VBox(
            [
                widgets.HTML("<b>Trains of each type</b>"),
                _grid([_beside(count, widgets.IntSlider(max=most)) for count in self.counts.values()]),
                widgets.HTML("<b>Station and rules</b>"),
                _grid(rules),
                widgets.Box(closures, layout={"flex_flow": "row wrap"}),
            ]
        )

    def scenario(self) -> Scenario:
        """The base case with whatever has been moved. What has not been moved stays exactly as it was."""
        case = self._base.with_scheme(self.scheme.value).with_release(self.release.value)
        if any(map(self._moved, self.counts.values())):
            case = case.with_traffic(counts_of({self._groups[name]: s.value for name, s in self.counts.items()}))
        if self._moved(self.turnback_s):
            case = with_turnback_time(case, self.turnback_s.value)
        case = case.with_headway_factor(round(self.headway_factor.value, 6)).with_period(self.period_s.value or None)
        if not self.fixed_times.value:
            case = without_fixed_times(case)
        elif period_s := case.period_s:
            sliders = (name for name, count in self.counts.items() if self._moved(count) or self._moved(self.period_s))
            moved = {name for slider in sliders for name in self._groups[slider]}
            traffic = (with_even_interval(t, period_s) if t.type in moved else t for t in case.traffic)
            case = replace(case, traffic=tuple(traffic))
        closed = tuple(name for name, button in self.closed.items() if button.value)
        return Scenario(case, closed, self.buffer_s.value, self._settings())

    def _settings(self) -> dict[str, object]:
        """Each control's value, by a label for the reader."""
        tracks = {f"track {name}": "closed" if button.value else "open" for name, button in self.closed.items()}
        others = (control for control in self._at_first if control not in self.closed.values())
        return {c.description: f"{c.value:g}" if isinstance(c.value, float) else c.value for c in others} | tracks

    def reset(self) -> None:
        for control, value in self._at_first.items():
            control.value = value

    def _moved(self, control: widgets.ValueWidget) -> bool:
        return bool(control.value != self._at_first[control])


def _row(description: str) -> dict[str, Any]:
    return {"description": description, "style": {"description_width": "115px"}, "layout": {"width": "auto"}}


def _beside(number: widgets.ValueWidget, slider: widgets.ValueWidget) -> widgets.HBox:
    """A box that takes any number, and a slider whose range grows to follow it."""

    def follow(_: object = None) -> None:
        slider.unobserve(lead, "value")  # The slider may round, which must not change what was typed.
        slider.min, slider.max = min(slider.min, number.value), max(slider.max, number.value)
        slider.value = number.value
        slider.observe(lead, "value")

    def lead(change: Any) -> None:
        number.value = round(change.new, 6)

    slider.observe(lead, "value")
    number.observe(follow, "value")
    follow()
    number.layout = {"width": "190px", "flex": "none"}
    slider.layout, slider.readout = {"width": "auto", "flex": "1"}, False
    return widgets.HBox([number, slider])


def _grid(controls: list[widgets.Widget]) -> widgets.GridBox:
    columns = "repeat(auto-fill, minmax(min(330px, 100%), 1fr))"
    return widgets.GridBox(controls, layout={"grid_template_columns": columns})


def _mark_closed(change: Any) -> None:
    change.owner.button_style = "danger" if change.new else ""
    change.owner.icon = "ban" if change.new else ""
