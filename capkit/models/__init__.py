"""Pyomo models, bounds, and the one adapter to HiGHS."""
