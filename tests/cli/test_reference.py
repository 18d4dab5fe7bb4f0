"""docs/commands.md is held to the parser. After changing a command, renew it: python tests/cli/test_reference.py"""

import inspect
import re
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

import capkit
from capkit.cli.dispatch import COMMANDS, command_parser

PAGE = Path(__file__).parents[2] / "docs/commands.md"
SHARED = "## Options of several commands"
LEAST_SHARING = 4


@cache
def arguments(command):
    """The name and the meaning of each, with those that are no options first."""
    parser = command_parser(command)
    formatter = parser._get_formatter()
    found = []
    for action in sorted(parser._actions[1:], key=lambda action: bool(action.option_strings)):
        shape = formatter._format_args(action, action.dest.upper())
        found.append((f"{', '.join(action.option_strings)} {shape}".strip(), formatter._expand_help(action)))
    return found


def shared():
    uses = Counter(argument for command in COMMANDS for argument in arguments(command))
    return [(name, meaning) for (name, meaning), count in uses.items() if count >= LEAST_SHARING and name[0] == "-"]


def table(rows):
    return ["| Argument | Meaning |", "|---|---|", *(f"| `{name}` | {meaning} |" for name, meaning in rows)]


def section(command):
    usage = " ".join(name for name, _ in arguments(command) if name[0] != "-")
    lines = [f"## capkit {command}", "", COMMANDS[command], "", f"    capkit {command} {usage} [options]", ""]
    lines += table(argument for argument in arguments(command) if argument not in shared())
    if also := [f"`{name.split()[0]}`" for name, meaning in arguments(command) if (name, meaning) in shared()]:
        lines += ["", f"Also {', '.join(also)}."]
    return "\n".join(lines) + "\n"


def arguments_in(text):
    return re.findall(r"(?m)^\| `(.+?)` \||^(Also .*)", text)


def written(heading):
    found = re.search(rf"(?ms)^{heading}$.*?(?=^## |\Z)", PAGE.read_text(encoding="utf-8"))
    assert found, f"{heading} is missing. {__doc__}"
    return found[0]


@pytest.mark.parametrize("command", COMMANDS)
def test_the_page_lists_just_the_arguments_that_a_command_takes(command):
    assert arguments_in(written(f"## capkit {command}")) == arguments_in(section(command)), __doc__


def test_the_page_lists_the_shared_options_once():
    assert arguments_in(written(SHARED)) == arguments_in("\n".join(table(shared()))), __doc__


@pytest.mark.parametrize("command", ["compress", "plan", "check", "assess", "repair", "compare", "upgrade", "saturate"])
def test_a_command_has_each_shared_option_that_its_study_takes(command):
    shared_keywords = {"scheme", "release", "periods", "buffer_s", "fixed_times", "time_limit", "effort", "workers"}
    taken = shared_keywords & set(inspect.signature(getattr(capkit, command)).parameters)
    assert taken <= {action.dest for action in command_parser(command)._actions}


if __name__ == "__main__":
    introduction = re.split(f"{SHARED}|## capkit ", PAGE.read_text(encoding="utf-8"))[0]
    sections = ["\n".join([SHARED, "", *table(shared()), ""]), *map(section, COMMANDS)]
    PAGE.write_text(introduction + "\n".join(sections), encoding="utf-8")
