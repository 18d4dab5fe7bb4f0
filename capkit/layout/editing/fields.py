"""What a planner can set, in a form that any front end can show."""

import math
from typing import Any, Literal, NamedTuple

from capkit.core.errors import InputError, require_number, require_whole

_LONGEST_NAME = 200


class Field(NamedTuple):
    """A `choice` has `options`, each a value and its label. An `action` has no value."""

    key: str
    label: str
    kind: Literal["text", "number", "check", "choice", "action"]
    value: Any = None
    options: tuple[tuple[str, str], ...] = ()
    assumed: bool = False


def choice(key: str, label: str, value: str, options: dict[str, str]) -> Field:
    return Field(key, label, "choice", value, tuple((options | {value: options.get(value, value)}).items()))


def text(what: str, value: object, required: bool = True) -> str:
    """As a table would read it back: on one line, with no space around it."""
    cleaned = " ".join("".join(c if c.isprintable() else " " for c in str(value)).split())
    if (required and not cleaned) or len(cleaned) > _LONGEST_NAME or cleaned == "*":
        raise InputError(f'{what} needs from 1 to {_LONGEST_NAME} letters, and cannot be "*".')
    return cleaned


def number(what: str, value: Any, least: float = 0, most: float = math.inf) -> float:
    return require_number(what, _parsed(value), least, most)


def number_or_none(what: str, value: Any, least: float = 0, most: float = math.inf) -> float | None:
    """None for a field that is left empty."""
    return None if value in ("", None) else number(what, value, least, most)


def whole(what: str, value: Any, least: float = 0, most: float = math.inf) -> int:
    return require_whole(what, _parsed(value), least, most)


def _parsed(value: Any) -> Any:
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value
