import functools
import hashlib
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
import requests

from mediencoder.cli import main
from mediencoder.runs import example_data

FILES = {"metadata.tsv": b"Sample\tAge\n1\t60\n", "mtb.tsv": b"Sample\tglycine\n1\t0.5\n"}


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A folder that a server on this machine offers in the source's place."""
    (source := tmp_path / "source").mkdir()
    for name, content in FILES.items():
        (source / name).write_bytes(content)
    with HTTPServer(("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=source)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(example_data, "SOURCE", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(example_data, "SHA256", {k: hashlib.sha256(v).hexdigest() for k, v in FILES.items()})
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.chdir(tmp_path)
        yield source
        server.shutdown()


def go_offline(monkeypatch):
    def refuse(*_, **__):
        raise requests.ConnectionError("no route")

    monkeypatch.setattr(requests.Session, "send", refuse)


def held(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*")}


def test_the_files_are_fetched_once(served, tmp_path, monkeypatch, capsys):
    assert main(["fetch"]) == 0
    assert held(tmp_path / "data/yachida") == FILES
    go_offline(monkeypatch)
    assert main(["fetch"]) == 0
    assert "checksums match" in capsys.readouterr().out


def test_a_download_with_other_content_is_not_kept(served, tmp_path, capsys):
    (served / "mtb.tsv").write_text("<html>Sign in</html>")
    assert main(["fetch", "--output", "mine"]) == 2
    assert "doesn't match its checksum" in capsys.readouterr().err
    assert list(held(tmp_path / "mine")) == ["metadata.tsv"]


def test_an_edited_file_is_named_and_left_alone(served, tmp_path, capsys):
    (tmp_path / "mtb.tsv").write_text("my own")
    assert main(["fetch", "--output", "."]) == 2
    assert "mtb.tsv is not the published file" in capsys.readouterr().err
    assert (tmp_path / "mtb.tsv").read_text() == "my own"


@pytest.mark.parametrize("fault", ["ConnectionError", "HTTPError"])
def test_a_failed_download_says_what_to_get_and_where_to_put_it(fault, served, tmp_path, monkeypatch, capsys):
    (served / "metadata.tsv").unlink()
    if fault == "ConnectionError":
        go_offline(monkeypatch)
    assert main(["fetch", "--output", "mine"]) == 2
    message = capsys.readouterr().err
    for part in fault, "offline", "put them in mine", *(example_data.SOURCE + name for name in FILES):
        assert part in message
    assert not held(tmp_path / "mine")


def test_the_checksums_are_those_of_the_published_files(shared_data, monkeypatch):
    go_offline(monkeypatch)
    assert main(["fetch", "--output", str(shared_data / "yachida")]) == 0
