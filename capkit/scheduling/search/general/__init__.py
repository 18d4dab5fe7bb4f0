"""The general search, which takes every rule, any number of stops, and a period or none."""
