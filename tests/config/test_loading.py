import pytest
from hypothesis import given
from hypothesis import strategies as st

from mediencoder import InputError
from mediencoder.config.loading import MAX_BYTES, read_overrides, read_yaml, settings_from
from mediencoder.config.yaml_text import from_yaml, to_yaml


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rate: 1e-3", {"rate": 0.001}),
        ("levels: [no, on, Yes, true]", {"levels": ["no", "on", "Yes", True]}),
        ("id: 007", {"id": "007"}),
        ("names: [1:30, 2020-01-01, 0x1F]", {"names": ["1:30", "2020-01-01", "0x1F"]}),
        ("design: null\npatience: null", {"design": "null", "patience": None}),
        ("designs: [null, cubic]", {"designs": ["null", "cubic"]}),
        ("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", {"a": {"x": 1, "y": 2}, "b": {"x": 1, "y": 3}}),
    ],
)
def test_yaml_means_what_it_looks_like(text, expected):
    assert from_yaml(text, "config") == expected


LOOKALIKES = st.sampled_from(["1e-3", "no", "null", "007", "1.0", "<<", "", "*a", "1e5"])
SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text()


@given(st.recursive(SCALARS | LOOKALIKES, lambda inner: st.lists(inner) | st.dictionaries(LOOKALIKES, inner)))
def test_written_yaml_reads_back(values):
    assert from_yaml(to_yaml(values), "config") == values


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 12))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}]\n" for i in range(1, 50))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param("seed: 1\nseed: 2", "'seed' is given a second time on line 2", id="duplicate"),
        pytest.param("a: " + "[" * 100 + "]" * 100, "nested more than 32", id="deep"),
        pytest.param(CHAIN, "nested more than 32", id="deep through aliases"),
        pytest.param(ALIASES, "aliases are expanded", id="expanding"),
        pytest.param("a: &a [*a]", "no finished anchor", id="circular"),
        pytest.param("#" * (MAX_BYTES + 1), "8 MB", id="large"),
        pytest.param("a: !!python/name:os.getcwd ''", "not valid YAML", id="python tag"),
        pytest.param("a: 1\n\tb: 2", "line 2", id="tab"),
        pytest.param("", "key: value", id="empty"),
        pytest.param("a\x00b", "config.yaml", id="binary"),
    ],
)
def test_bad_files_are_refused_by_name(tmp_path, text, message):
    (tmp_path / "config.yaml").write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        read_yaml(tmp_path / "config.yaml")
    assert "config.yaml" in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_configs_are_read_as_editors_save_them(tmp_path, encoding):
    (tmp_path / "config.yaml").write_text("outcome: Größe\r\n", encoding=encoding)
    assert read_yaml(tmp_path / "config.yaml") == {"outcome": "Größe"}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sed": 1}, "unknown key 'sed'. Did you mean seed?"),
        ({"nuisance": {"training": {"epoch": 1}}}, "Did you mean nuisance.training.epochs?"),
        ({"resamples": 10}, "Did you mean bootstrap.resamples?"),
        ({"encoder": {"class_path": "a.B", "init_arg": {}}}, "Did you mean encoder.init_args?"),
        ({"folds": {"count": 1}}, "folds.count should be greater than or equal to 2, but it is 1"),
        ({"recipe": "papr"}, "recipe should be 'default' or 'paper'"),
        ({"recipe": "paper", "folds": {"count": 5}}, "folds: the published rotation has 4 folds"),
    ],
)
def test_mistakes_name_the_key_and_the_cure(values, message):
    with pytest.raises(InputError) as caught:
        settings_from(values)
    assert message in str(caught.value)


def test_flags_override_one_key_of_the_recipe():
    flags = [
        "--recipe",
        "paper",
        "--nuisance.training.learning-rate",
        "1e-4",
        "--nuisance.hidden=[8,4]",
        "--output",
        "2024",
    ]
    settings = settings_from(read_overrides(flags))
    assert (settings.nuisance.training.learning_rate, settings.nuisance.training.epochs) == (1e-4, 300)
    assert (settings.nuisance.hidden, settings.output) == ((8, 4), "2024")


@pytest.mark.parametrize("flags", [["--seed"], ["--seed", "--workers", "1"], ["seed", "1"]])
def test_malformed_flags_are_refused(flags):
    with pytest.raises(InputError, match="seed"):
        read_overrides(flags)
