"""docs/commands.md is held to the parser. After changing a command, renew it: python tests/cli/test_reference.py"""

import re
from pathlib import Path

import pytest

from capkit.cli.dispatch import COMMANDS, command_parser

PAGE = Path(__file__).parents[2] / "docs/commands.md"


def section(command):
    parser = command_parser(command)
    formatter = parser._get_formatter()
    actions = sorted(parser._actions[1:], key=lambda action: bool(action.option_strings))
    shapes = [formatter._format_args(action, action.dest.upper()) for action in actions]
    usage = " ".join(shape for action, shape in zip(actions, shapes, strict=True) if not action.option_strings)
    lines = [f"## capkit {command}", "", COMMANDS[command], "", f"    capkit {command} {usage} [options]", ""]
    lines += ["| Argument | Meaning |", "|---|---|"]
    for action, shape in zip(actions, shapes, strict=True):
        name = f"{', '.join(action.option_strings)} {shape}".strip()
        meaning = formatter._expand_help(action)
        lines.append(f"| `{name}` | {meaning} |")
    return "\n".join(lines) + "\n"


def arguments_in(text):
    return re.findall(r"(?m)^\| `(.+?)` \|", text)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_page_lists_just_the_arguments_that_a_command_takes(command):
    written = re.search(rf"(?ms)^## capkit {command}$.*?(?=^## |\Z)", PAGE.read_text(encoding="utf-8"))
    assert written, f"{command} is missing. {__doc__}"
    assert arguments_in(written[0]) == arguments_in(section(command)), __doc__


if __name__ == "__main__":
    introduction = PAGE.read_text(encoding="utf-8").partition("## capkit ")[0]
    PAGE.write_text(introduction + "\n".join(map(section, COMMANDS)), encoding="utf-8")
