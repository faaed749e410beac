"""Every `python` block of a page runs, in order and in one namespace. A fragment is marked `py` instead."""

import re
from pathlib import Path

import pytest

from mediencoder.cohort.roles.combinations import FEATURES, REFUSED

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


def test_the_table_of_pairs_is_the_one_that_is_enforced():
    rows = re.findall(r"^\| \d+ [a-z -]+ \|(.*)$", PAGES[ROOT / "docs/questions.md"], re.MULTILINE)
    features, refused = list(FEATURES), set(map(frozenset, REFUSED))
    assert [row.replace("|", " ").split() for row in rows] == [
        ["**no**" if {one, other} in refused else "✓" for other in features[:k]] for k, one in enumerate(features)
    ]
