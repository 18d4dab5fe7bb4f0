"""Frozen data: stations, traffic, diagrams, terminals and lines. Imports no solver."""
