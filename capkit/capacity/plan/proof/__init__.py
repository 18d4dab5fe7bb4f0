"""The exact search of a plan, which proves that a buffer does not fit."""
