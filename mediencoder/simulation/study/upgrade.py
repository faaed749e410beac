"""Keeping a study's fits from another version of the package apart from new ones."""

import itertools
import re
import sys
from pathlib import Path

from mediencoder.errors import InputError
from mediencoder.simulation.study.documents import DOCUMENTS
from mediencoder.simulation.study.journal import JOURNAL, Journal
from mediencoder.version import code_version
from mediencoder.wording.text import printable

_ASIDE = "version-"


def current_journal(folder: Path) -> Journal:
    """The journal in `folder` to add fits to. One of another version is set aside. The caller holds the lock."""
    path = folder / JOURNAL
    if not path.exists() and any(not each.name.startswith((".", _ASIDE)) for each in folder.iterdir()):
        raise InputError(f"{folder} holds something other than a study. Choose another output.")
    journal = Journal.read(path)
    if journal.version == code_version():
        return journal
    name = _ASIDE + re.sub(r"[^\w.+-]", "_", journal.version)[:40]
    choices = (folder / (f"{name}-{k}" if k > 1 else name) for k in itertools.count(1))
    aside = next(choice for choice in choices if not choice.exists())
    aside.mkdir()
    # The journal goes last, so that a kill midway leaves no old table beside a new journal.
    for each in (*DOCUMENTS, "figures", JOURNAL):
        if (folder / each).exists():
            (folder / each).rename(aside / each)
    path.touch()
    notice = (
        f"{path} holds fits of mediencoder {journal.version}, and this is {code_version()}, so the study starts "
        f"afresh. The old journal and its tables are now in {aside}. "
        f"To draw them again, add: --output {aside} --redraw true"
    )
    print(printable(notice), file=sys.stderr, flush=True)
    return Journal(path)
