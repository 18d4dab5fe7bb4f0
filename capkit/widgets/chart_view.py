"""Charts that another thread can replace, drawn with no network."""

from pathlib import Path

import anywidget
import traitlets

from capkit.plot.scripts import vega_bundle


class ChartView(anywidget.AnyWidget):
    """Shows the Vega-Lite `specs`, one under another. One view holds them all, so that the scripts are sent once."""

    _esm = f"{vega_bundle()}\n{Path(__file__).with_suffix('.js').read_text(encoding='utf-8')}"
    specs = traitlets.List(traitlets.Dict()).tag(sync=True)
