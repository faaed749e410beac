"""Every `python` block of a page runs, in order and in one namespace. A fragment is marked `py` instead."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = {path: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


@pytest.mark.parametrize("path", [path for path, text in PAGES.items() if BLOCK.search(text)], ids=lambda p: p.name)
def test_a_pages_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(PAGES[path]):
        above = "\n" * PAGES[path].count("\n", 0, block.start(1))  # so that a traceback shows the page's own line
        exec(compile(above + block[1], path, "exec"), namespace)
