"""What the package tells a user when something is wrong or doubtful."""

from dataclasses import dataclass


class InputError(ValueError):
    """The config or the data can't be used. The message names the cause and the cure."""


class FitError(RuntimeError):
    """Fitting broke down on input that was accepted. The message says where."""


NOTES = frozenset(
    {
        "annotations_left_out",
        "codes_reused",
        "columns_dropped",
        "columns_rescaled",
        "covariate_added",
        "encoding_guessed",
        "encoding_ignored",
        "features_renamed",
        "ids_matched",
        "imputations_given",
        "left_out",
        "levels_merged",
        "long_table",
        "measure_chosen",
        "missing_markers",
        "negatives_read",
        "no_answer",
        "object_chosen",
        "outcomes_missing",
        "retired_key",
        "rows_dropped",
        "sheet_chosen",
        "undefined_proportion",
        "values_imputed",
        "values_moved",
        "within_sets",
        "zeros_missing",
    }
)
"""The codes that only record what was done. Every other code warns that the answer may be wrong."""


@dataclass(frozen=True)
class Notice:
    """A warning or a note that travels with a result: a stable `code`, and a `message` that says what to do."""

    code: str
    message: str

    @property
    def is_note(self) -> bool:
        """Whether it only records what was done. The code decides, so this holds for a stored run of any release."""
        return self.code in NOTES
