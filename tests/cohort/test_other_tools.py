"""The layouts of other tools, written here from one matrix, which must come back exactly."""

import numpy as np
import pandas as pd
import pytest

from mediencoder.cohort.measurements.signs import by_name
from mediencoder.errors import InputError

NAMES = [f"F{j}" for j in range(12)]


@pytest.fixture
def truth(subjects):
    """Features in rows, and a column for each subject."""
    values = np.random.default_rng(2).integers(2000, 90000, (len(NAMES), len(subjects)))
    return pd.DataFrame(values, pd.Index(NAMES, name="feature"), list(subjects["id"]))


@pytest.fixture
def read(tmp_path, load):
    def read(frame, above="", index=True, **keys):
        (tmp_path / "tool.tsv").write_text(above + frame.to_csv(sep="\t", index=index))
        return load(mediators={"file": "tool.tsv", **keys})

    return read


def framed(truth, *frames):
    """A column for each subject and frame, subject by subject. Only the first frame holds the true values."""
    parts = [
        (truth[name] // (1 + 3 * i)).rename(frame.format(name, k))
        for k, name in enumerate(truth)
        for i, frame in enumerate(frames)
    ]
    return pd.concat(parts[::-1], axis=1)


def with_rows(truth, names, scale=3):
    return pd.concat([truth, (truth.iloc[: len(names)] * scale).set_axis(names)])


def assert_read(cohort, truth, names=NAMES):
    assert list(cohort.mediators.names) == list(names)
    np.testing.assert_array_equal(cohort.mediators.columns(), truth.T)


@pytest.mark.parametrize(
    "frames",
    [
        ["quants/{}_quant/quant.sf"],
        ["{}Aligned.sortedByCoord.out.bam"],
        ["X.data.run{1}.{0}.genes.results"],
        ["{0}_S{1}_L001"],
        ["GSM90{1}_{0}.CEL.gz"],
        ["D:\\raw\\2020010{1}_{0}_A{1}.d"],
        ["{}_Abundance-RPKs"],
        ["{}.bracken_num", "{}.bracken_frac"],
        ["{}_TPM", "{}_FPKM", "{}_effective_length"],
        ["{} MaxLFQ Intensity", "{} Intensity", "{} Spectral Count", "{} MaxLFQ Unique Intensity"],
        ["LFQ intensity {}", "iBAQ {}", "MS/MS count {}", "Peptides {}", "Sequence coverage {} [%]"],
        ["[{1}] {0}.raw.PG.Quantity", "[{1}] {0}.raw.PG.IBAQ", "[{1}] {0}.raw.PG.NrOfPrecursorsIdentified"],
        ["{}.mzML Peak area", "{}.mzML Peak height", "{}.mzML Feature m/z", "{}.mzML Feature RT"],
        ["datafile:{}.mzML:area", "datafile:{}.mzML:intensity_range:max", "datafile:{}.mzML:height"],
        ["{}.AVG_Beta", "{}.Detection Pval", "{}.Intensity"],
        ["{}", "{}_Detection_Pval"],
        ["{}", "Detection Pval"],
    ],
    ids=lambda frames: frames[0] + str(len(frames)),
)
def test_ids_are_found_in_headers_and_one_measure_is_taken(truth, read, frames):
    cohort = read(framed(truth, *frames))
    assert_read(cohort, truth)
    assert not [notice for notice in cohort.notices if notice.code == "rows_dropped"]


@pytest.mark.parametrize(
    "names",
    [
        ["UNMAPPED", "UNINTEGRATED", "UNINTEGRATED|g__A.s__A_b", "F1|g__A.s__A_b", "F1|unclassified", "F2|g__B.s__B_c"],
        ["ERCC-00002", "AFFX-BioB-5_at", "NEG_A(0)", "POS_F(0.125)", "NegControlProbe_00041"],
        ["rev_sp|P1|A_HUMAN", "contam_sp|P2|B_BOVIN", "Cont_P00761", "DECOY_P4"],
        ["Leucine-d3 (IS)", "Internal standard 1", "Incubation control 1"],
        ["Injection order", "Batch", "library_size", "pct_counts_mt", "RIN", "F3_pval"],
        ["Mean", "SD", "Sum"],
    ],
    ids=lambda names: names[0],
)
@pytest.mark.parametrize("turned", [False, True])
def test_what_is_no_measurement_is_left_out_and_named(truth, read, said, names, turned):
    frame = with_rows(truth, names)
    cohort = read(frame.T if turned else frame)
    assert_read(cohort, truth)
    assert repr(names[0]) in said(cohort, "columns_dropped")


def test_real_features_with_suspicious_names_stay(truth, read):
    names = ["Total_C", "ERCC1", "rev_item3", "AGE", "RIN1", "TIC", "POS_A", "Unknown", "P1", "P1;P2", "P1;P3", "IS1"]
    assert_read(read(truth.set_axis(names)), truth, names)


def test_a_sum_is_known_by_its_values(truth, read):
    assert_read(read(pd.concat([truth.sum().to_frame("root").T, truth])), truth)


@pytest.mark.parametrize("classes", [["case", "ctrl"], ["0h", "24h"], [1, 2], ["yes", "no"]])
def test_a_row_of_classes_is_known_by_its_values(truth, read, said, classes):
    cohort = read(pd.concat([pd.DataFrame([classes * 20], ["Smoker"], truth.columns), truth]))
    assert_read(cohort, truth)
    assert "'Smoker'" in said(cohort, "columns_dropped")


def test_text_among_a_features_numbers_is_still_refused(truth, read):
    frame = pd.concat([pd.DataFrame([["a", "b"] * 20], ["Label"], truth.columns), truth]).astype(object)
    frame.iloc[4, 3] = "<LOD"
    with pytest.raises(InputError, match=r"'S3' should hold numbers, but data row 5 has the text '<LOD'"):
        read(frame)
    frame.iloc[4, 3] = "Filtered"
    assert read(frame).counts["values_missing"]["mediators"] == 1


def test_annotations_mark_controls_and_ranks(truth, read):
    frame = with_rows(truth, ["G1", "G2"])
    assert_read(read(frame.assign(CodeClass=["Endogenous"] * 12 + ["Positive", "Negative"])), truth)
    assert_read(read(frame.assign(lvl_type=["S"] * 12 + ["G", "S1"])), truth)
    assert_read(read(frame.assign(Reverse=[""] * 12 + ["+", "+"])), truth)


def test_only_true_totals_count_as_nested(truth, read):
    names = [f"k__A;p__B{j}" for j in range(10)]
    unresolved = truth.set_axis([*names, "k__A;p__B0;c__C", "k__A;p__B1;c__D"])
    assert_read(read(unresolved), truth, unresolved.index)
    species = truth.set_axis([f"k__A|g__B|s__C{j}" for j in range(12)])
    strains = (species[:3] // 2).rename(lambda name: name + "|t__SGB1")
    assert_read(read(pd.concat([truth.sum().to_frame("k__A|g__B").T, species, strains])), truth, species.index)


def test_rows_of_classes_above_the_header_are_passed_over(truth, read):
    frame = truth.reset_index(names="Metabolite name")
    frame.insert(0, "Alignment ID", range(12))
    frame.insert(1, "Average Mz", np.linspace(100.5, 300, 12))
    rows = {"Class": "a", "File type": "Sample", "Injection order": "1", "Batch ID": "1"}
    above = "".join("\t".join(["", "", key, *[cell] * 40]) + "\n" for key, cell in rows.items())
    assert_read(read(frame, above, index=False), truth)


def test_repeated_names_are_told_apart(truth, read):
    frame = truth.set_axis(["A", "A", *NAMES[2:]])
    for cohort in (read(frame), read(frame.T)):
        assert_read(cohort, truth, ["A_1", "A_2", *NAMES[2:]])


def test_a_copy_of_another_role_is_no_mediator(subjects, truth, read):
    assert_read(read(truth.T.assign(y=subjects.y.to_numpy(), a=subjects.a.to_numpy())), truth)


def test_a_column_of_codes_is_named_and_stays(truth, read, said):
    frame = truth.T.assign(smoker=np.arange(40) // 20)
    assert "'smoker'" in said(read(frame), "looks_like_a_label")
    cohort = read(frame, keep="smoker")
    assert (cohort.mediators.shape[1], said(cohort, "looks_like_a_label")) == (13, "")


def test_levels_are_nested_without_lineages_too(truth, read):
    species = truth.rename(lambda name: f"s__{name}")
    genera = pd.DataFrame({"g__A": species[:5].sum(), "g__B": species[5:].sum()}).T
    assert_read(read(pd.concat([genera, species])), truth, species.index)


def test_of_normalised_and_raw_abundances_the_first_are_taken(truth, read):
    frame = pd.concat([truth, 2 * truth], axis=1)
    with pytest.raises(InputError, match="duplicate ids"):
        read(frame)
    assert_read(read(frame.assign(**{"Neutral mass (Da)": 1.5})), truth)


def test_quality_figures_alone_are_refused(truth, read):
    with pytest.raises(InputError, match="seem to be quality figures"):
        read(truth.add_suffix(".Detection.Pval"))


def test_a_data_frame_is_sifted_too(truth, from_arrays, said):
    cohort = from_arrays(mediators=with_rows(truth, ["__no_feature"]).T.assign(Label=np.arange(40) // 20))
    assert_read(cohort, truth)
    assert "'Label'" in said(cohort, "columns_dropped")


def test_many_names_are_judged_as_few_are():
    odd = ["Label", "N_unmapped", "REV__P1", "rs1234", "cg00000001_pval", "ERCC1", "spike-in 2", "Größe", "Run Order"]
    few, many = (by_name([*odd, *(f"cg{j:08}" for j in range(count))]) for count in (10, 6000))
    assert few == many
    assert [name for j, name in enumerate(odd) if j not in few] == ["ERCC1", "Größe"]
