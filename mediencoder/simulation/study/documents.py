"""A study's tables as CSV, Markdown, LaTeX and plain text."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from mediencoder.execution.files import write_text
from mediencoder.simulation.study.performance import Summary
from mediencoder.simulation.study.plan import Plan
from mediencoder.version import code_version
from mediencoder.wording.text import printable

_TABLES = ("table", "pooled", "screen", "failures", "warnings")
DOCUMENTS = (*(f"{name}.csv" for name in _TABLES), "table.md", "table.tex")
_HEADINGS = {
    "replications": "reps",
    "failures": "failed",
    "bias": "bias",
    "sd": "SD",
    "rmse": "RMSE",
    "oracle_rmse": "oracle",
    "rmse_ratio": "ratio",
    "mean_std_error": "mean SE",
    "ci_length": "CI length",
    "coverage": "coverage",
    "covers_or_warns": "or warns",
    "coverage_across_replications": "across",
    "power": "power",
    "seconds": "CPU s",
}
_BRIEF = [
    "replications",
    "failures",
    "bias",
    "rmse",
    "oracle_rmse",
    "mean_std_error",
    "coverage",
    "covers_or_warns",
    "power",
    "seconds",
]
_IN_THE_EFFECTS_UNITS = ("bias", "sd", "rmse", "oracle_rmse", "mean_std_error", "ci_length")
_LEGEND = (
    "Monte Carlo errors are in brackets. Coverage uses each data set's own interval; 'across' uses the SD across "
    "replications, as the paper appears to. 'oracle' is the oracle's RMSE and 'ratio' the RMSE over it. Power is the "
    "share of intervals that exclude 0, and 'or warns' the share that cover or come with the warning weak_mediators. "
    "Failed fits count in 'reps' and 'failed' alone."
)
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"},
    **{"λ": r"$\lambda$", "θ": r"$\theta$", "×": r"$\times$"},
}


def write_documents(summary: Summary, plan: Plan, folder: Path) -> None:
    """Write the tables into `folder`, and remove those that no longer apply."""
    for name in _TABLES:
        frame, path = getattr(summary, name), folder / f"{name}.csv"
        if frame.empty:
            path.unlink(missing_ok=True)
        else:
            write_text(path, frame.map(_inert).to_csv(index=False, float_format="%.5g", lineterminator="\n"))
    remarks, sections = [*_remarks(summary, plan), _LEGEND], list(_sections(summary, list(_HEADINGS)))
    markdown = [*map(_markdown, remarks), *(f"## {_markdown(title)}\n\n{_pipes(rows)}" for title, rows in sections)]
    write_text(folder / "table.md", "\n\n".join(markdown) + "\n")
    latex = [
        "% Needs \\usepackage{booktabs,graphicx}",
        *map(_latex, remarks),
        *(_tabular(*section) for section in sections),
    ]
    write_text(folder / "table.tex", "\n\n".join(latex) + "\n")


def as_text(summary: Summary, plan: Plan) -> str:
    """The main columns, for a terminal."""
    tables = (f"{printable(title)}\n{aligned(rows)}" for title, rows in _sections(summary, _BRIEF, errors=False))
    return "\n\n".join([*tables, "\n".join(map(printable, _remarks(summary, plan)))])


def aligned(rows: pd.DataFrame) -> str:
    """A table of text, for a terminal."""
    lines = [[printable(str(cell)) for cell in line] for line in [rows.columns, *rows.to_numpy()]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = [
        str.ljust if name in ("method", "effect", "design", "warning", "error") else str.rjust for name in rows.columns
    ]
    padded = ((side(cell, width) for side, cell, width in zip(sides, line, widths, strict=True)) for line in lines)
    return "\n".join("  ".join(line).rstrip() for line in padded)


def decimals_for(error: float) -> int:
    """Three, or as many as show two digits of `error`, which per unit of a dose can be tiny."""
    return max(3, 1 - math.floor(math.log10(error))) if 1e-12 < error < 1 else 3


def _remarks(summary: Summary, plan: Plan) -> Iterator[str]:
    config, planned = plan.config, sum(len(cell.methods) for cell in plan.cells.values()) * plan.config.replications
    if config.note:
        yield " ".join(config.note.split())
    drawn = "once" if config.mechanism == "once" else "afresh for each replication"
    yield (
        f"{summary.fits} of {planned} fits are done, and {len(summary.failures)} of them failed. "
        f"The mechanism is drawn {drawn}. Intervals are at {100 * config.confidence:g}%."
    )
    if summary.version != code_version():
        yield f"These fits were made by mediencoder {summary.version}, and this is {code_version()}."


def _sections(summary: Summary, columns: list[str], errors: bool = True) -> Iterator[tuple[str, pd.DataFrame]]:
    if not (summary.table["covers_or_warns"] > summary.table["coverage"]).any():
        columns = [column for column in columns if column != "covers_or_warns"]
    for (design, p, q, n), rows in summary.table.groupby(["design", "p", "q", "n"], sort=False):
        by_effect = rows.iloc[pd.factorize(rows["effect"])[0].argsort(kind="stable")]
        yield f"{design}, p = {p}, q = {q}, n = {n}", _shown(by_effect, ["effect", "method", *columns], errors)
    if not summary.pooled.empty and len(summary.table.groupby(["design", "p", "q", "n"])) > 1:
        yield "Coverage pooled over cells", _shown(summary.pooled, ["method", "effect", "fits", "coverage"], errors)
    if not summary.screen.empty:
        shown = ["design", "n", "method", "replications", "failures", "named", "false_discovery_rate", "power"]
        yield "The mediator screen", _shown(summary.screen, shown, errors)
    if not summary.warnings.empty:
        shown = ["design", "n", "method", "warning", "share"]
        yield "Share of fits with each warning", _shown(summary.warnings, shown, errors)
    if not summary.failures.empty:
        counts = summary.failures.groupby(["design", "n", "method"], sort=False)["error"].agg(
            failed="size", error="first"
        )
        yield "Failures, with the first error of each", counts.reset_index().astype(str)


def _shown(frame: pd.DataFrame, columns: list[str], errors: bool) -> pd.DataFrame:
    def cell(row: dict, column: str) -> str:
        value, error = row[column], row.get(f"{column}_mcse")
        if not isinstance(value, float):
            return str(value)
        digits = {"seconds": 1, "named": 1, "rmse_ratio": 2}.get(column, 3)
        if column in _IN_THE_EFFECTS_UNITS:
            digits = decimals_for(row["rmse"])
        bracket = (
            f" ({error:.{max(digits, 3)}f})"
            if errors and column not in ("sd", "oracle_rmse", "ci_length") and pd.notna(error)
            else ""
        )
        return "" if pd.isna(value) else f"{value:.{digits}f}{bracket}"

    headings = [_HEADINGS.get(column, column.replace("_", " ")) for column in columns]
    return pd.DataFrame(
        [[cell(row, column) for column in columns] for row in frame.to_dict("records")], columns=headings
    )


def _inert(value: object) -> object:
    """Text that a spreadsheet won't take for a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def _markdown(text: str) -> str:
    text = printable(text).replace("&", "&amp;").replace("<", "&lt;")
    return re.sub(r"[\\`*|\[\]]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _pipes(rows: pd.DataFrame) -> str:
    lines = [rows.columns, ["---"] * rows.shape[1], *rows.to_numpy()]
    return "\n".join(f"| {' | '.join(map(_markdown, line))} |" for line in lines)


def _latex(text: str) -> str:
    return printable(text).translate(str.maketrans(_LATEX))


def _tabular(title: str, rows: pd.DataFrame) -> str:
    head, *body = (" & ".join(map(_latex, line)) + r" \\" for line in [rows.columns, *rows.to_numpy()])
    opening = [r"\begin{table}[ht]", r"\centering\scriptsize", rf"\caption{{{_latex(title)}}}"]
    tabular = [rf"\begin{{tabular}}{{ll{'r' * (rows.shape[1] - 2)}}}", r"\toprule", head, r"\midrule", *body]
    shrink = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
    return "\n".join([*opening, shrink, *tabular, r"\bottomrule", r"\end{tabular}}", r"\end{table}"])
