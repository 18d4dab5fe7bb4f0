"""The command line: arguments, one call, files.

A command is a module here with `add_arguments(parser)`. It calls the function of its name with those options, unless
it has a `run(arguments)` of its own, which returns the exit status.
Only the chosen command's module is imported. `options.py` has all that commands share.
"""

from capkit.cli.dispatch import main

__all__ = ["main"]
