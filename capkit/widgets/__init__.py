"""Controls for JupyterLab, over the studies and their charts."""

from capkit.widgets.panel import what_if
from capkit.widgets.terminal_margin import terminal_margin

__all__ = ["terminal_margin", "what_if"]
