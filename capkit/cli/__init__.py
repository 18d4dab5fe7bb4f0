"""The command line: arguments, one call, files.

A command is a module here with `add_arguments(parser)` and `run(arguments)`, which returns the exit status.
Only the chosen command's module is imported. `options.py` has all that commands share.
"""

from capkit.cli.dispatch import main

__all__ = ["main"]
