"""A notebook's parameters: what they are, and what typed text means for each.

papermill guesses a type from the text, so that `007` becomes 7. Here the parameter's default decides.
"""

import ast
import json
import math
import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from capkit.core.errors import InputError

_ALWAYS_TEXT = ("case", "scheme", "release", "timetable")
_NOTHING = ("None", "null")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")


@dataclass(frozen=True)
class Parameter:
    name: str
    source: str  # The default as written.
    default: Any = None  # None also where the default is not a literal.
    annotation: str = ""
    comment: str = ""

    @property
    def is_number(self) -> bool:
        by_default = type(self.default) in (int, float) and self.name not in _ALWAYS_TEXT
        return by_default or self.annotation.startswith(("int", "float")) or self.name == "time_limit"

    def value(self, given: Any) -> Any:
        """What to run with. Text is read as the kind of thing that the default is."""
        if not isinstance(given, str):
            return self._plain(given)
        text, default = given.strip(), self.default
        if isinstance(default, str) or self.annotation == "str":
            return given
        if text in _NOTHING:
            return None
        if self.name in _ALWAYS_TEXT or self.annotation in ("str | None", "None | str"):
            return given
        if isinstance(default, bool):
            return self._required(_TRUTH.get(text.lower()), given, "true or false")
        if self.is_number:
            return self._required(_number(text), given, "a number")
        if isinstance(default, dict):
            return self._required(_collection(text, dict), given, 'a mapping such as {"A": 1}')
        if isinstance(default, list | tuple) or self.annotation.startswith("list") or self.name == "schemes":
            items = self._required(self._items(text), given, 'a list such as ["A", "B"] or A B')
            return tuple(items) if isinstance(default, tuple) else list(items)
        return _guess(given)

    def _items(self, text: str) -> Any:
        if text.startswith(("[", "(")):
            return _collection(text, list | tuple)
        try:
            words = shlex.split(text)
        except ValueError:
            return None
        # Items are names, unless the default or the annotation says numbers.
        numeric = self.default and isinstance(self.default[0], int | float) or re.search("int|float", self.annotation)
        items = [_number(word.removesuffix(",")) for word in words] if numeric else words
        return None if None in items else items

    def _required(self, value: Any, given: str, kind: str) -> Any:
        if value is None:
            raise InputError(f'The parameter {self.name} is "{given}", but must be {kind}.')
        return self._plain(value)

    def _plain(self, value: Any) -> Any:
        """The value in built-in types, whose `repr` is source that gives it back."""
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, Mapping):
            return {self._plain(key): self._plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return (tuple if isinstance(value, tuple) else list)(map(self._plain, value))
        if value is None or type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value)):
            return value
        advice = " Save the case with capkit.save_case, and give its path." if self.name == "case" else ""
        raise InputError(
            f"The parameter {self.name} is {value!r}, but must be text, a path, a finite number, true, false or None, "
            f"or a list or mapping of those.{advice}"
        )


def read_parameters(source: str) -> dict[str, Parameter]:
    """The plain assignments in a cell. It is parsed, never run."""
    found = {}
    source = re.sub(r"(?m)^[%!].*", "", source)
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value is not None:
            targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
            annotation = ast.unparse(statement.annotation) if isinstance(statement, ast.AnnAssign) else ""
            written = ast.unparse(statement.value)
            after = source.encode().splitlines()[(statement.end_lineno or 1) - 1][statement.end_col_offset :].decode()
            comment = after.strip(" #") if after.lstrip().startswith("#") else ""
            for name in (target.id for target in targets if isinstance(target, ast.Name)):
                found[name] = Parameter(name, written, _literal(written), annotation, comment)
    return found


def shown(value: Any) -> str:
    """A parameter's value for a reader."""
    return value if isinstance(value, str) else repr(value)


def _guess(given: str) -> Any:
    """With no default to go by, only what cannot be a name is read as something else."""
    text = given.strip()
    if _PLAIN_NUMBER.fullmatch(text):
        return _number(text)
    if text.lower() in ("true", "false"):
        return _TRUTH[text.lower()]
    collection = _collection(text, list | tuple | dict) if text.startswith(("[", "(", "{")) else None
    return given if collection is None else collection


def _number(text: str) -> int | float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    if not math.isfinite(number):
        return None
    return int(text) if text.removeprefix("-").isdecimal() else number


def _collection(text: str, kind: Any) -> Any:
    try:
        value = json.loads(text)
    except ValueError:
        value = _literal(text)
    return value if isinstance(value, kind) else None


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except ValueError, SyntaxError, TypeError:
        return None
