"""docs/warnings.md has the codes, the kinds and the thresholds of the source."""

import ast
import re
from pathlib import Path

import pytest

from mediencoder.cohort.guards import copies, numbered, repetition
from mediencoder.cohort.matrix import gaps, pieces, scale, tally
from mediencoder.cohort.roles import dosage
from mediencoder.errors import NOTES, Notice
from mediencoder.findings.checks import comparability, fitting, scarcity
from mediencoder.inference import subgroups

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")

THRESHOLDS = {
    "mostly_missing": [tally.THINNING, 2 * pieces.NARROW],
    "missingness_predicts_outcome": [gaps.FEWEST_GAPS],
    "numeric_categories": [numbered.LONG],
    "repeated_rows": [repetition.SHARE],
    "shift_beyond_doses": [dosage.BEYOND],
    "copies_treatment": [copies.EXACT, copies.NEAR],
    "copies_outcome": [copies.EXACT, copies.NEAR],
    "thin_levels": [numbered.ROWS_A_LEVEL],
    "skewed_block": [scale.MOST_SKEW],
    "poor_overlap": [comparability.SEPARATING_AUC, comparability.MOST_CERTAIN, comparability.LEAST_EFFECTIVE_SHARE],
    "residual_confounding": [comparability.UNLEARNED_Z, comparability.UNLEARNED_SIZE, comparability.NONLINEAR_SIZE],
    "poor_balance": [comparability.MOST_IMBALANCE],
    "poor_code": [fitting.LEAST_RECOVERED],
    "poor_fit": [fitting.WORST_FIT],
    "weak_confounders": [fitting.WEAK_SIZE, fitting.WEAK_Z],
    "weak_mediators": [fitting.WEAK_SIZE, fitting.WEAK_Z],
    "small_sample": [scarcity.FEWEST_SUBJECTS, scarcity.FEWEST_PER_ARM],
    "small_arm": [scarcity.FEWEST_IN_ARM, scarcity.FEWEST_CLUSTERS_IN_ARM],
    "few_events": [scarcity.FEWEST_EVENTS],
    "few_clusters": [scarcity.FEWEST_CLUSTERS, scarcity.FEWEST_EFFECTIVE_CLUSTERS],
    "small_subgroup": [scarcity.FEWEST_PER_SUBGROUP_ARM, subgroups.FEWEST_FOR_AN_EFFECT],
    "heavy_censoring": [scarcity.LEAST_FOLLOWED],
    "unstable_split": [fitting.MOST_SEED_SPREAD],
    "influential_subject": [fitting.MOST_PULL],
}


def rows(text):
    """Each code in the first column of a table, with the cell beside it."""
    cells = re.findall(r"^\| (`.*?) \| (.*?) \|", text, re.MULTILINE)
    return [(code, meaning) for codes, meaning in cells for code in re.findall(r"`(\w+)`", codes)]


def codes_in(path):
    """The codes that a module gives to `Notice` or to a ledger's `warn`, as text or through its own constants."""
    source = path.read_text(encoding="utf-8")
    nodes = list(ast.walk(ast.parse(source))) if "Notice(" in source or ".warn(" in source else []
    named = {ast.unparse(node.targets[0]): node.value for node in nodes if isinstance(node, ast.Assign)}
    for call in (node for node in nodes if isinstance(node, ast.Call) and len(node.args) == 2):
        if re.fullmatch(r"Notice|(?!warnings\.).*\.warn", ast.unparse(call.func)):
            code = named.get(ast.unparse(call.args[0]), call.args[0])
            choices = [code.body, code.orelse] if isinstance(code, ast.IfExp) else [code]
            yield from (choice.value for choice in choices if isinstance(choice, ast.Constant))


def test_the_page_lists_each_code_of_the_source_once():
    raised = {code for path in ROOT.glob("mediencoder/**/*.py") for code in codes_in(path)}
    assert sorted(code for code, _ in rows(PAGE)) == sorted(raised)


def test_the_notes_are_those_under_their_heading():
    warnings, notes = ({code for code, _ in rows(part)} for part in PAGE.split("\n## Notes\n"))
    assert notes == NOTES
    assert all(Notice(code, "").is_note for code in notes)
    assert not any(Notice(code, "").is_note for code in warnings)


def test_every_number_in_a_row_is_the_codes_threshold():
    for code, meaning in rows(PAGE):
        numbers = re.findall(r"(−?\d+(?:\.\d+)?)(%?)", re.sub(r"`.*?`|\(.*?\)|²", "", meaning))
        stated = [float(number.replace("−", "-")) / (100 if percent else 1) for number, percent in numbers]
        assert stated == pytest.approx(THRESHOLDS.get(code, [])), code
