import bz2
import csv
import gzip
import io
import lzma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mediencoder.config.files import Reading
from mediencoder.errors import InputError
from mediencoder.io import delimited, limits, streams
from mediencoder.io.formats import read_table


def read(folder, content, **options):
    (folder / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(Reading(file=str(folder / "t.csv"), **options))


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


SAVED = {
    "bom": lambda t: t.to_csv(index=False).encode("utf-8-sig"),
    "utf-16": lambda t: t.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: t.to_csv(index=False).encode("utf-16-be"),
    "windows-1252": lambda t: t.to_csv(index=False).encode("cp1252"),
    "decimal commas": lambda t: t.to_csv(index=False, sep=";", decimal=",").encode(),
    "quoted decimal commas": lambda t: t.to_csv(index=False, decimal=",").encode(),
    "crlf": lambda t: t.to_csv(index=False, lineterminator="\r\n").encode(),
    "cr": lambda t: t.to_csv(index=False, lineterminator="\r").encode(),
    "title": lambda t: ("My study,,,,\n\n# exported today\n" + t.to_csv(index=False)).encode(),
    "comments": lambda t: ("# one, two, three, four, five\n" * 99 + t.to_csv(index=False)).encode(),
    "sep line": lambda t: ("sep=|\n" + t.to_csv(index=False, sep="|")).encode(),
    "empty rows": lambda t: t.to_csv(index=False).replace("\nS7,", "\n,,,,\n  \n\nS7,").encode(),
    "spaces": lambda t: t.to_csv(index=False, sep=";").replace(";", " ; ").encode(),
    "trailing separator": lambda t: each_line(t.to_csv(index=False), lambda line: line + ",").encode(),
    "all quoted": lambda t: t.to_csv(index=False, quoting=csv.QUOTE_ALL).encode(),
    "unnamed id": lambda t: t.to_csv(index=False).removeprefix("id").encode(),
    "R header": lambda t: t.to_csv(index=False, sep="\t").removeprefix("id\t").encode(),
    "R write.table": lambda t: t.to_csv(index=False, sep=" ", quoting=csv.QUOTE_NONNUMERIC)[5:].encode(),
    "yes and no": lambda t: t.assign(a=np.resize(["no", "TRUE", "False", "Yes"], len(t))).to_csv(index=False).encode(),
    "gzip": lambda t: gzip.compress(t.to_csv(index=False).encode()),
    "bzip2": lambda t: bz2.compress(t.to_csv(index=False).encode()),
    "xz": lambda t: lzma.compress(t.to_csv(index=False).encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(way, tmp_path, subjects, load, assert_same):
    (tmp_path / "saved.csv").write_bytes(SAVED[way](subjects))
    assert_same(load(table="saved.csv"), load())


@given(
    rows=st.lists(st.lists(st.floats(-1e12, 1e12) | st.none(), min_size=4, max_size=4), min_size=2, max_size=12),
    words=st.lists(st.text('xyé ,;"', max_size=6).map(lambda word: f"w{word}z"), min_size=12, max_size=12),
    place=st.integers(1, 5),
    separator=st.sampled_from(",;\t"),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    chunk=st.sampled_from([7, 64, 2**20]),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, words, place, separator, end, quoting, chunk):
    lines = [["id", "a", "b", "c", "d"], *([f"00{i}", *row] for i, row in enumerate(rows))]
    for line, word in zip(lines, ["note", *words], strict=False):
        line.insert(place, word)
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting).writerows(lines)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "CHUNK_BYTES", chunk)
        patch.setattr(delimited, "_BATCH_BYTES", chunk)
        table = read(tmp_path_factory.mktemp("csv"), text.getvalue())
    assert table.names == lines[0]
    assert list(table.ids(0)) == [f"00{i}" for i in range(len(rows))]
    assert list(table.cells(place)) == words[: len(rows)]
    np.testing.assert_array_equal(np.delete(table.values, [0, place], axis=1), np.array(rows, float))


@pytest.mark.parametrize("word", ["", "NA", "n/a", "NaN", "NULL", ".", "#N/A", "#DIV/0!", "-", "None", "?"])
def test_the_usual_spellings_of_missing(tmp_path, word):
    np.testing.assert_array_equal(read(tmp_path, f"id,x,z\na,1,2\nb,{word},3\n").numbers(1), [1, np.nan])


def test_further_spellings_of_missing(tmp_path):
    table = read(tmp_path, "id,x\na,1\nb,-999\nc,<LOD\n", missing_values=[-999, "<LOD"])
    np.testing.assert_array_equal(table.numbers(1), [1, np.nan, np.nan])


def test_thousands_are_read_only_where_the_decimal_mark_is_known(tmp_path):
    assert list(read(tmp_path, "id;x\na;1.234,5\nb;2.000\n").numbers(1)) == [1234.5, 2000]
    assert list(read(tmp_path, 'id,x\na,"1,234.5"\nb,"2,000"\n').numbers(1)) == [1234.5, 2000]
    unclear = "id\tx\na\t1,234\nb\t2,000\n"
    with pytest.raises(InputError, match="`decimal`"):
        read(tmp_path, unclear).numbers(1)
    assert list(read(tmp_path, unclear, decimal=",").numbers(1)) == [1.234, 2]


def test_text_that_first_appears_late_is_kept(tmp_path):
    table = read(tmp_path, "id,x,z\n" + "".join(f"s{i},,1\n" for i in range(200)) + "last,rare,1\n")
    assert table.cells(1)[-1] == "rare"


def test_another_script_needs_its_encoding(tmp_path):
    content = "id,город\na,Москва\nb,Омск\n".encode("cp1251")
    with pytest.raises(InputError, match="`encoding`"):
        read(tmp_path, content)
    assert list(read(tmp_path, content, encoding="cp1251").cells(1)) == ["Москва", "Омск"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("id,x\n", "no data rows"),
        ("id,x,x\na,1,2\n", "duplicate column names: 'x'"),
        ("id,x,z\na,1,2\nb,1\nc,1,2\nd,1,2\n", "line 3 has 2 fields"),
        ("id,x,z\na,1,2\nb,1,2,3\nc,1,2\nd,1,2\n", "line 3 has 4 fields"),
        ('id,x\n"a,1\nb,2\n', "never closed"),
        (gzip.compress(b"id,x\n" + b"a,1\n" * 500)[:-12], "cut short"),
        (bytes(range(256)) * 4, "t.csv"),
    ],
    ids=range(8),
)
def test_a_broken_file_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_expansion_is_bounded(tmp_path):
    with pytest.raises(InputError, match="expands to more than"):
        read(tmp_path, gzip.compress(b"1" * 2**26))


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_SIDE", 50, "the limit for each"),
        ("MAX_LINE_BYTES", 2, "a line past"),
        ("available_memory", int, "of memory"),
    ],
)
def test_limits_are_enforced(tmp_path, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, "FREE_BYTES", 0)
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        read(tmp_path, "id,x\n" + "\n".join(f"s{i},1" for i in range(100)))


@pytest.mark.parametrize("marker", ["[Not Available]", "[Unknown]", "[Not Applicable]", "not collected", "'--"])
def test_an_archive_s_markers_are_missing_and_are_reported(tmp_path, marker, said):
    table = read(tmp_path, f"id,x,status\na,1,ill\nb,{marker},{marker}\nc,3,Unknown\n")
    np.testing.assert_array_equal(table.numbers(1), [1, np.nan, 3])
    assert list(table.cells(2)) == ["ill", "", "Unknown"]
    assert marker in said(table, "missing_markers")


def test_accountants_negatives_are_read_only_where_nothing_speaks_against_it(tmp_path, said):
    table = read(tmp_path, "id,x,limit,grade\na,(1.5),(0.1),1-\nb,2,-2,2\nc,3.25-,1,3+\n")
    assert list(table.numbers(1)) == [-1.5, 2, -3.25]
    assert "'(1.5)'" in said(table, "negatives_read")
    assert table.stray.keys() == {0, 2, 3}


def test_a_point_that_may_group_thousands_is_not_guessed(tmp_path):
    counts = "id;x\na;873\nb;1.059\nc;412\nd;96\ne;2.317\n"
    with pytest.raises(InputError, match=r"1\.059 among whole numbers"):
        read(tmp_path, counts)
    assert read(tmp_path, counts, decimal=",").numbers(1)[1] == 1059
    assert read(tmp_path, counts.replace(".", " ")).numbers(1)[1] == 1059
    assert read(tmp_path, "id;x\na;1\nb;1.585\nc;2\nd;3\ne;2.322\n").numbers(1)[1] == 1.585
