import pytest

from mediencoder.config.files import Reading
from mediencoder.errors import InputError
from mediencoder.io import delimited, limits, records
from mediencoder.io.formats import read_table

SECOND = {"job/memory.max": 1000, "job/memory.current": 700, "job/step/memory.max": "max"}
FIRST = {"memory/job/memory.limit_in_bytes": 1000, "memory/job/memory.usage_in_bytes": 700}


@pytest.mark.parametrize(
    ("membership", "files", "room"),
    [
        ("0::/job/step", SECOND | {"job/memory.stat": "anon 500\ninactive_file 200"}, 500),
        ("5:cpu:/\n4:memory:/job/step", FIRST | {"memory/job/memory.stat": "total_inactive_file 100"}, 400),
        ("0::/outside/the/container", {"memory.max": 800}, 800),
    ],
)
def test_memory_is_what_the_tightest_control_group_leaves(membership, files, room, tmp_path, monkeypatch):
    for name, content in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    assert limits.available_memory() == room


@pytest.mark.parametrize(
    ("content", "costly", "message"),
    [("id,x\n" + "s,1\n" * 51, (delimited, "_read"), "51 rows"), ("x," * 50 + "x\n1\n", (records, "fields"), "51 col")],
    ids=["rows", "columns"],
)
def test_a_file_past_the_limit_is_refused_before_it_is_parsed(content, costly, message, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SIDE", 50)
    monkeypatch.delattr(*costly)
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_table(Reading(file=str(tmp_path / "t.csv")))


def test_empty_lines_do_not_count_towards_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SIDE", 50)
    (tmp_path / "t.csv").write_bytes(b"id,x\r\n" + b"s,1\r\n\r\n" * 50)
    assert len(read_table(Reading(file=str(tmp_path / "t.csv")))) == 50
