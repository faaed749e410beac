"""Files as lab tools write them, each against the same data as a plain table. All ids and values are made up."""

from pathlib import Path

import pytest
import yaml

from mediencoder.cohort.loading import load_cohort
from mediencoder.config.data import Data
from mediencoder.config.missing import Missing

FOLDER = Path(__file__).parents[1] / "fixtures" / "lab_files"
# What the notices of each must name.
CASES = {
    "htseq-summary-rows": ["__no_feature", "__alignment_not_unique"],
    "star-summary-rows": ["N_unmapped", "N_ambiguous"],
    "metaboanalyst-label-row": ["'Label'"],
    "featurecounts": ["align/{id}.sorted.bam", "'Length'"],
    "metaphlan-levels": ["nested levels", "k__Bacteria", "exclude"],
    "maxquant": ["LFQ intensity {id}", "REV__", "CON__", "zeros"],
    "maxquant-renamed": ["REV__", "CON__", "zeros", "'Score'"],
    "barcode-tails": ["is 'TCGA-ZZ-Z001'"],
    "prefix-and-suffix": ["plasma_{id}.CEL"],
    "name-column-not-first": ["'Name'", "'m/z'"],
    "duplicate-symbols": ["'GEN9'", "'GEN21'"],
}


def load(case, **changes):
    data = yaml.safe_load((FOLDER / case / "config.yaml").read_text())["data"]
    data["mediators"] |= changes
    return load_cohort(Data.model_validate(data), Missing(), FOLDER / case)


@pytest.mark.parametrize("case", CASES)
def test_a_lab_file_gives_what_its_plain_twin_gives(case, assert_same):
    cohort, plain = load(case), load(case, file="clean.csv")
    assert_same(cohort, plain)
    assert cohort.counts["values_missing"] == plain.counts["values_missing"]
    messages = " ".join(notice.message for notice in cohort.notices)
    assert [words for words in CASES[case] if words not in messages] == []
    assert "rows_dropped" not in {notice.code for notice in cohort.notices}
    assert not {notice.code for notice in plain.notices} & {"columns_dropped", "ids_matched", "features_renamed"}


def test_what_was_left_out_can_be_kept():
    assert load("htseq-summary-rows", keep="__no_*").mediators.names[-1] == "__no_feature"
    assert load("metaboanalyst-label-row", columns=["Label", "Comp*"]).mediators.shape[1] == 37
    whole = load("maxquant-renamed", keep=["*", 0])
    assert (whole.mediators.shape[1], whole.counts["values_missing"]["mediators"]) == (36, 0)


def test_another_measure_and_another_level_can_be_picked():
    raw = load("maxquant", id_pattern="Intensity {id}", transform=None)
    assert raw.mediators.columns()[0, :2].tolist() == [106000, 155000]
    genera = load("metaphlan-levels", exclude="*s__*").mediators.names
    assert [name.split("|")[-1] for name in genera] == [f"g__Genus{i}" for i in range(1, 9)]
    assert load("name-column-not-first", id="Name").mediators.names[0] == "Compound_01"
    assert load("duplicate-symbols", name_column="Entrez_Gene_Id").mediators.names[0] == "900001"
