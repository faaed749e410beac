import hashlib
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_without_outputs_and_runs(path, tmp_path, monkeypatch, request):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    if "pooch" in (text := path.read_text(encoding="utf-8")):
        cache = shutil.copytree(request.getfixturevalue("shared_data") / "yachida", tmp_path / "cache")
        cache.chmod(0o700)
        for name in ("metadata.tsv", "mtb.tsv"):  # pooch would download a file whose checksum differs
            assert hashlib.sha256((cache / name).read_bytes()).hexdigest() in text
        monkeypatch.setenv("MEDIENCODER_CACHE", str(cache))
    NotebookClient(notebook, timeout=600, startup_timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
