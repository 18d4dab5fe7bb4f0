"""The times and distances of the signalling system: the [signalling] table of case.toml."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from capkit.core.errors import InputError, Problems, did_you_mean, require_choice, require_number, require_whole
from capkit.layout.braking import DRIVINGS
from capkit.station.case import Case
from capkit.station.diagram.case import Node, Stock
from capkit.station.diagram.validation import MOST_SUPPLEMENT_PERCENT, NODE_RANGES

CHOICES = {"mode": ("physics", "simple"), "driving": DRIVINGS, "turnout_speed": ("link", "signal")}
USUAL_SUPPLEMENT_PERCENT = 5
# The inputs without which times come out too short. Simple mode takes only the first two.
_RUNNING = {"supplement_percent": "a running supplement", "stop_before_m": "stopping places"}
_SIGNALS = {
    "distant_m": "distant signals",
    "turnout_speed": "turnout speeds that hold from the signal",
    "approach_kmh": "a limit before a signal at danger",
    "start_kmh": "a limit after a start",
}
_MOST_ALTERNATIVES = 100
_MOST_VALUE = 3_600  # seconds, metres or km/h
_MOST = {"supplement_percent": MOST_SUPPLEMENT_PERCENT, "distant_m": NODE_RANGES["distant_m"][1]}


@dataclass(frozen=True)
class Signalling:
    """The defaults are assumed, and typical of an electronic interlocking. None means that the input is left out."""

    mode: str = "physics"
    alternatives: int = 3  # routes kept for each pair of ends
    driving: str = "manual"
    route_setting_s: float = 12
    sighting_s: float = 10  # manual driving only
    release_s: float = 3
    overlap_m: float = 0
    overlap_release_s: float = 30  # after the train has stopped
    calling_on_kmh: float = 25  # on sight, into an occupied track
    supplement_percent: float = 0  # on every running time
    stop_before_m: float | None = None  # short of the signal ahead, in place of mid-track
    distant_m: float | None = None  # from a distant signal to its main one
    turnout_speed: str = "link"  # "signal": it holds from the route's signal to its last switch
    # Train protection.
    approach_kmh: float | None = None  # over the last `approach_m` before a signal at danger
    approach_m: float = 250
    start_kmh: float | None = None  # over the first `start_m` after a stop
    start_m: float = 250
    # Simple mode.
    average_speed_kmh: float = 40
    arrival_lead_s: float = 120
    departure_lead_s: float = 30
    assumed: tuple[str, ...] = ()  # the settings that capkit chose, and that the user should review

    def of(self, item: Node | Stock, key: str) -> Any:
        """A signal's or a stock's own value for a setting, or else the station's."""
        own = getattr(item, key)
        return getattr(self, key) if own is None else own


def with_signalling(case: Case, /, **settings: Any) -> Case:
    """The case with these settings, which are then no longer assumed. None takes a setting away."""
    given = dict(case.settings.get("signalling", {}))
    if "assumed" in given:
        given["assumed"] = [key for key in _names(given["assumed"]) if key not in settings] or None
    given = {key: value for key, value in (given | settings).items() if value is not None}
    others = {table: values for table, values in case.settings.items() if table != "signalling"}
    return replace(case, settings={**case.settings, "signalling": given} if given else others)


def with_usual_supplement(case: Case) -> Case:
    """A new drawing or import, with a running supplement that is marked as assumed, unless it has one."""
    given = case.settings.get("signalling", {})
    if "supplement_percent" in given:
        return case
    assumed = [*_names(given.get("assumed", ())), "supplement_percent"]
    return with_signalling(case, supplement_percent=USUAL_SUPPLEMENT_PERCENT, assumed=assumed)


def assumptions(case: Case) -> list[str]:
    """What a reader must know of times that are derived from the case's diagram."""
    assert case.diagram
    given = case.settings.get("signalling", {})
    signalling = read_signalling(given)
    signals = [node for node in case.diagram.nodes if node.kind == "signal"]
    has_own = {
        "supplement_percent": [stock.supplement_percent is not None for stock in case.diagram.stock],
        "stop_before_m": [any(node.stop_before_m is not None for node in case.diagram.nodes)],
        "distant_m": [signal.distant_m is not None for signal in signals],
    }
    left_out = []
    for key, words in (_RUNNING if signalling.mode == "simple" else _RUNNING | _SIGNALS).items():
        own = has_own.get(key) or [False]
        if key not in given and not all(own):
            left_out.append(f"{words} ({key}, in part)" if any(own) else f"{words} ({key})")
    lines = []
    if left_out:
        lines.append(
            f"Left out of the derived times: {', '.join(left_out)}. Where the railway has these, the times are too "
            "short and the capacity is too high. Give them under [signalling] in case.toml."
        )
    if assumed := [f"{key} = {getattr(signalling, key)}".removesuffix(".0") for key in signalling.assumed]:
        lines.append(f"Assumed, and to be reviewed: {', '.join(assumed)}.")
    return lines


def read_signalling(values: Mapping[str, Any]) -> Signalling:
    problems = Problems("the signalling settings")
    checked: dict[str, Any] = {}
    for key, value in values.items():
        with problems.catching():
            checked[key] = _checked(key, value)
    problems.raise_if_any()
    return Signalling(**checked)


def _names(value: object) -> list[str]:
    return [str(name) for name in value] if isinstance(value, list | tuple) else str(value).split()


def _checked(key: str, value: object) -> object:
    known = [field.name for field in fields(Signalling)]
    if key not in known:
        raise InputError(f'there is no setting "{key}".{did_you_mean(key, known)}')
    if key in CHOICES:
        return require_choice(key, value, CHOICES[key])
    if key == "assumed":
        return tuple(require_choice(key, name, known) for name in _names(value))
    if key == "alternatives":
        return require_whole(key, value, 1, _MOST_ALTERNATIVES)
    return require_number(key, value, least=1 if key.endswith("_kmh") else 0, most=_MOST.get(key, _MOST_VALUE))
