"""From the journal of `benchmark_random.py` to its figures and tables."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from doc_tables import markdown

JOURNAL = "journal.csv"
PEERS = ("conventional", "doubleml")
POOLED = ("indirect", "direct")
GROSS = 3.3
"""Standard errors by which chance alone misses once in a thousand."""
_MEAN_LOG_OF_ABSOLUTE_NORMAL = -(np.euler_gamma + np.log(2)) / 2

_LEGEND = f"""\
A gross miss is over {GROSS} standard errors off. A failed fit counts as not covering, and in no other figure. \
± is the Monte Carlo error. \
Width is the geometric mean standard error, in units of SD(outcome) ÷ (SD(exposure) √n). Error is \
the geometric mean error in those units, scaled so that it equals the width where the standard errors are right. \
Seconds are a fit's CPU time without the mediator screen and the report."""


def read_journal(path: Path) -> pd.DataFrame:
    return pd.read_csv(path).fillna({"warnings": "", "error": ""})


def figures(rows: pd.DataFrame) -> dict[str, float]:
    """Of one method, pooled over the studies and effects in `rows`."""
    covered = (rows["ci_low"] <= rows["truth"]) & (rows["truth"] <= rows["ci_high"])
    finished = rows[rows["error"] == ""]
    miss, warned = (finished["estimate"] - finished["truth"]).abs(), finished["warnings"] != ""
    gross = miss > GROSS * finished["std_error"]
    return {
        "studies": rows["seed"].nunique(),
        "failed": rows["seed"].nunique() - finished["seed"].nunique(),
        "coverage": covered.mean(),
        "coverage_mcse": covered.groupby(rows["seed"]).mean().sem(),  # the effects of one study are dependent
        "gross": gross.mean(),
        "gross_silent": (gross & ~warned).mean(),
        "gross_warned": (gross & warned).mean(),
        "warned": warned.mean(),
        "width": np.exp(np.log(finished["std_error"] / finished["unit"]).mean()),
        "error": np.exp(np.log(miss / finished["unit"]).mean() - _MEAN_LOG_OF_ABSOLUTE_NORMAL),
        "seconds": finished["seconds"].mean(),
    }


def _shown(rows: pd.DataFrame) -> dict[str, object]:
    found = figures(rows)
    shares = {"gross_silent": "gross, no warning", "gross_warned": "gross, warned", "warned": "fits that warn"}
    spread = "" if np.isnan(found["coverage_mcse"]) else f" ± {found['coverage_mcse']:.2f}"
    return {
        **{name: str(found[name]) for name in ("studies", "failed")},
        "coverage": f"{found['coverage']:.2f}{spread}",
        **{title: f"{found[name]:.1%}" for name, title in shares.items()},
        **{name: found[name] for name in ("width", "error", "seconds")},
    }


def _groups(rows: pd.DataFrame, column: str) -> list[tuple[str, pd.DataFrame]]:
    return [("all", rows), *((str(value), group) for value, group in rows.groupby(column))]


def in_common(rows: pd.DataFrame, methods: Sequence[str]) -> pd.DataFrame:
    """The rows of those methods, on the studies that all of them have tried."""
    rows = rows[rows["method"].isin(methods)]
    return rows[rows.groupby("seed")["method"].transform("nunique") == len(methods)]


def _ablation(rows: pd.DataFrame, methods: Sequence[str]) -> Iterator[dict[str, object]]:
    common = in_common(rows, methods)
    for method in methods if len(common) else ():
        own = common[common["method"] == method]
        large = figures(own[own["n"] >= 1500])["coverage"]
        yield {"method": f"`{method}`", **_shown(own), "coverage at n ≥ 1500": large}


def _beside(rows: pd.DataFrame, peer: str, column: str) -> Iterator[dict[str, object]]:
    common = in_common(rows, ["default", peer])
    for label, group in _groups(common, column) if len(common) else ():
        sides = [group[group["method"] == method].set_index(["seed", "effect"]) for method in ("default", peer)]
        ours, theirs = (figures(side.reset_index()) for side in sides)
        misses = [(side["estimate"] - side["truth"]).abs().fillna(np.inf) for side in sides]
        formats = {"failed": "d", "coverage": ".2f", "gross": ".1%", "width": ".2f", "error": ".2f"}
        formats |= {"seconds": ".1f"} if not sides[1]["shared"].any() else {}
        yield {
            column: label,
            "studies": str(ours["studies"]),
            **{name: f"{ours[name]:{form}} / {theirs[name]:{form}}" for name, form in formats.items()},
            "theirs is closer": f"{misses[1].lt(misses[0]).mean():.0%}",
        }


def _tables(journal: pd.DataFrame, by: Sequence[str]) -> Iterator[tuple[str, list[dict[str, object]]]]:
    pooled, total = journal[journal["effect"].isin(POOLED)], journal[journal["effect"] == "total"]
    if len(default := pooled[pooled["method"] == "default"]):
        for column in ("n", *by):
            rows = [{column: label, **_shown(group)} for label, group in _groups(default, column)]
            yield f"The default's indirect and direct effects, by {column}.", rows
    if others := [method for method in journal["method"].unique() if method not in ("default", *PEERS)]:
        caption = (
            "Without each part, on the same studies. A method that ran after another took over its principal scores "
            "and architectures, and its seconds leave those out."
        )
        yield caption, list(_ablation(pooled, ["default"] * bool(len(default)) + others))
    for peer, rows, caption in (
        ("conventional", pooled, "The indirect and direct effects: ours / the conventional regressions'"),
        ("doubleml", total, "The total effect of two arms: ours / that of DoubleML's IRM with LightGBM"),
    ):
        for column in ("n", "confounding"):
            yield f"{caption}, by {column}.", list(_beside(rows, peer, column))
    failed = journal[journal["error"] != ""].drop_duplicates(["seed", "method"])
    yield "The fits that failed.", failed[["seed", "method", "error"]].astype(str).to_dict("records")


def report(journal: pd.DataFrame, by: Sequence[str] = ()) -> str:
    """Every table for which the journal has rows, in Markdown. `by` names more columns to treat as n is."""
    first, seeds = journal.iloc[0], journal["seed"]
    head = (
        f"{seeds.nunique()} random studies (seeds {seeds.min()} to {seeds.max()}, "
        f"ingredients `{first['ingredients']}`), fitted by mediencoder {first['version']}."
    )
    tables = [f"{caption}\n\n{markdown(pd.DataFrame(rows))}" for caption, rows in _tables(journal, by) if rows]
    return "\n\n".join([head, _LEGEND, *tables])
