"""The command line: arguments, one call, files."""
