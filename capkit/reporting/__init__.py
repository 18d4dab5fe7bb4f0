"""Notebooks run with parameters, and written as pages that need no network."""

from capkit.reporting.run import Reports, report

__all__ = ["Reports", "report"]
