"""The report's tables of diagnostics."""

from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import main_rows
from mediencoder.report import wording
from mediencoder.report.cells import FIXED, WHOLE, Columns, Table, table_of
from mediencoder.wording.text import interval, number, percent


def _groups(result: Findings) -> dict[str, str]:
    return dict(zip(result.about["levels"], wording.group_names(result), strict=True))


def _noun(result: Findings) -> str:
    return "among" if wording.has_dose(result) else "arm"


def _overlap(result: Findings) -> Table:
    table, title = result.diagnostics["overlap"], "Telling each arm from the reference"
    if wording.has_dose(result):
        table, title = table.droplevel("arm"), "Telling the higher doses from the lower"
    columns: Columns = {"auc": ("AUC", FIXED), "share_clipped": ("clipped", percent)}
    return table_of(title, table, columns | {"share_certain": ("nearly certain", percent)})


def _weights(result: Findings) -> Table:
    table, (low, high, *_) = result.diagnostics["weights"], result.about["levels"]
    columns: Columns = {"effective_size": ("effective size", WHOLE), "largest_share": ("largest weight", percent)}
    solved = result.config["calibration"]["enabled"] and not wording.is_first_release(result)
    note = "These weights are solved for, and can be negative." * solved
    if wording.has_dose(result):
        moved = "by one SD" if wording.is_slope(result) else "by the shift"
        worlds = {(high, low): f"dose moved {moved}, mediators kept", (high, high): "the same, mediators following"}
        table = table.loc[list(worlds)].set_axis(list(worlds.values())).rename_axis("standing for")
        return table_of(f"What the weights leave of the {result.about['n']:,} subjects", table, columns, note)
    note += " They also lie on the other arms, so the effective size can exceed the arm's." * solved
    return table_of("What the weights leave of each arm", table, {"subjects": ("subjects", WHOLE)} | columns, note)


def _censoring(result: Findings) -> Table | None:
    if (table := result.diagnostics.get("censoring")) is None:
        return None
    columns: Columns = {"least": ("least", percent), "q05": ("5th percentile", percent), "median": ("median", percent)}
    table = table.rename(index=_groups(result)).rename_axis(_noun(result))
    return table_of("Subjects' chances of being followed to the horizon", table, columns)


def _variance_kept(result: Findings) -> Table:
    columns: Columns = {
        "columns": ("columns", WHOLE),
        "encoder_inputs": ("inputs", WHOLE),
        "kept_by_inputs": ("variance in inputs", percent),
        "code_width": ("code width", WHOLE),
        "kept_by_code": ("of that, in code", percent),
    }
    note = "Most of a noisy block's variance is noise, so a small share in its inputs is no fault."
    return table_of("From columns to codes", result.diagnostics["variance_kept"], columns, note)


def _code_columns(result: Findings) -> Table | None:
    if (table := result.diagnostics.get("code_columns")) is None:
        return None

    def loading(column: str, correlation: float) -> str:
        return f"{wording.name(result, column)} ({correlation:+.2f})"

    rows = [
        [block, str(dimension), "; ".join(map(loading, own["column"], own["correlation"]))]
        for (block, dimension), own in table.groupby(level=["block", "dimension"], sort=False)
    ]
    note = (
        "In brackets, each column's correlation with the dimension. A dimension's sign and order mean nothing, and "
        "may change with the seed. A column that loads on the code need not mediate."
    )
    return Table("The columns that load on each dimension", ["block", "dimension", "columns"], rows, 3, note)


def _weak_columns(result: Findings) -> Table | None:
    if (table := result.diagnostics.get("weak_columns")) is None:
        return None
    rows = [
        [str(row.Index), WHOLE(row.admitted), number(row.borderline_effect), interval(row.low, row.high)]
        for row in table.itertuples()
        if row.admitted
    ]
    note = (
        "As much again as the borderline columns carry may lie in columns too faint to admit. That would stretch the "
        "interval of the total effect (covariates) or of the indirect effect (mediators) as shown."
    )
    header = ["block", "admitted", "effect of the borderline", "stretched interval"]
    return Table("Single columns set beside the code", header, rows, note=note)


def _nuisance_fit(result: Findings) -> Table:
    table = result.diagnostics["nuisance_fit"].rename(index=_groups(result), level="arm")
    note = "0 is no better than a constant, which is to be expected of the propensity in a randomised study."
    if wording.has_dose(result):
        rows = [
            [
                function.replace("treatment", "a higher dose"),
                "all" if function.startswith("treatment") else among,
                FIXED(r2),
            ]
            for (function, among), r2 in table["r2"].items()
        ]
        return Table("Held-out fit against a constant", ["function", "among", "R²"], rows, 2, note)
    return table_of("Held-out fit against a constant", table, {"r2": ("R²", FIXED)}, note)


def _seeds(result: Findings) -> Table | None:
    if (splits := result.about["splits"]) == 1:
        return None
    columns: Columns = {"seed_sd": ("SD", number), "in_std_errors": ("in standard errors", FIXED)}
    return table_of(
        f"How far another seed would move each effect ({splits} splits)", result.diagnostics["seeds"], columns
    )


def _influence(result: Findings) -> Table:
    columns: Columns = {} if wording.has_dose(result) else {"arm": ("arm", str)}
    columns |= {name: (name, FIXED) for name in main_rows(result.about["levels"])}
    title = "Most influential subjects: their pull on each effect, in standard errors"
    return table_of(title, result.diagnostics["influence"].head(5), columns)


def diagnostic_tables(result: Findings) -> dict[str, Table | None]:
    """Each table, by the name that the template uses; None where the run has no such table."""
    return {
        "overlap": _overlap(result),
        "weights": _weights(result),
        "censoring": _censoring(result),
        "variance_kept": _variance_kept(result),
        "code_columns": _code_columns(result),
        "weak_columns": _weak_columns(result),
        "nuisance_fit": _nuisance_fit(result),
        "seeds": _seeds(result),
        "influence": _influence(result),
    }
