"""The editor in a real JupyterLab, worked with the mouse. It serves the test, and takes the README's picture:

PYTHONPATH=tests python tests/lab_editor.py docs/images/editor.png
"""

import re
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import nbformat
from browser import open_page
from lab_server import running_lab


class Hand:
    """Points are the diagram's own, on a grid of 1."""

    def __init__(self, page):
        self.page, self.root = page, page.locator(".capkit-editor").last

    def pixels(self, x, y):
        script = "(e, [x, y]) => { const p = new DOMPoint(x, -y).matrixTransform(e.getScreenCTM()); return [p.x, p.y] }"
        return self.root.locator(".world").evaluate(script, [x, y])

    def click(self, *points):
        for point in points:
            self.page.mouse.click(*self.pixels(*point))

    def drag(self, start, end):
        self.page.mouse.move(*self.pixels(*start))
        self.page.mouse.down()
        self.page.mouse.move(*self.pixels(*end), steps=3)
        self.page.mouse.up()

    def press(self, name):
        self.root.get_by_role("button", name=name, exact=True).click()

    def field(self, label):
        return self.root.get_by_label(label, exact=True).first

    def run(self, command):
        """One of JupyterLab's commands."""
        self.page.evaluate("command => { jupyterapp.commands.execute(command) }", command)

    def type(self, label, text):
        self.field(label).fill(text)
        self.page.keyboard.press("Enter")

    def see(self, selector, text=None, count=1):
        self.root.locator(selector, has_text=text).nth(count - 1).wait_for(state="attached")


@contextmanager
def editing(page, folder, source, width=1366, height=650):
    """Run a notebook of one cell, which ends in an editor."""
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    cells = [nbformat.v4.new_code_cell(f"import capkit\n{source}")]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), Path(folder, "draw.ipynb"))
    with running_lab([sys.executable, "-m", "capkit"], folder) as lab:
        page.set_viewport_size({"width": width, "height": height})
        page.goto(lab.url("lab/tree/draw.ipynb"))
        page.get_by_text(re.compile(r"\| Idle")).wait_for()
        hand = Hand(page)
        hand.run("notebook:run-all-cells")
        hand.see(".world[transform]")
        hand.root.evaluate("root => root.scrollIntoView()")
        yield hand


if __name__ == "__main__":
    source = 'capkit.widgets.editor("neustadt", scheme="flyover")'
    with (
        tempfile.TemporaryDirectory() as folder,
        open_page() as page,
        editing(page, folder, source, 1500, 1200) as hand,
    ):
        hand.click((9, 0))
        hand.see(".heat")
        hand.root.locator(".answer", has_text="still improving").wait_for(state="detached")
        hand.root.screenshot(path=sys.argv[1])
