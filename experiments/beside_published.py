"""The tables of docs/paper.md: our comparison beside the published figures, and MediEncoder against each rival.

    python experiments/beside_published.py

It fits nothing. It reads the journals of comparison.yaml and comparison_default.yaml, and results/refits.csv.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from doc_tables import markdown
from scipy import stats

from mediencoder.config.loading import read_yaml
from mediencoder.config.simulate import Simulate
from mediencoder.simulation.designs import mechanism_of, simulate
from mediencoder.simulation.published import FACTORS, Published
from mediencoder.simulation.study.journal import JOURNAL, Journal, Record
from mediencoder.simulation.study.performance import Summary, summarise
from mediencoder.simulation.study.plan import Plan, make_plan

HERE = Path(__file__).parent
CELL = ["design", "n"]


def read_study(name: str) -> tuple[Plan, Journal]:
    path = HERE / f"{name}.yaml"
    plan, journal = make_plan(read_yaml(path), path), Journal.read(HERE / "results" / name / JOURNAL)
    journal.check(plan)
    print(f"{path.name}: {len(journal.fits)} of {len(list(plan.units()))} fits, by version {journal.version}.")
    return plan, journal


def treated_mean(spec: Simulate, seed: int, confidence: float) -> Record:
    """The treated subjects' mean outcome as an estimate of θ(1,0), as a journal would record it."""
    simulated = simulate(spec, seed)
    treated = simulated.cohort.outcome[simulated.cohort.treatment == 1]
    mean, error = treated.mean(), stats.sem(treated)
    interval = stats.t.interval(confidence, len(treated) - 1, mean, error)
    answers = simulated.truth["theta_10"], simulated.oracle["theta_10"]
    return {"seconds": 0, "effects": {"theta_10": [mean, error, *interval, *answers]}}


def together(plan: Plan, journal: Journal, own_plan: Plan, own_journal: Journal) -> Summary:
    """Both studies and the treated mean as one study."""
    fits = journal.fits | own_journal.fits
    for cell, replication in {(cell, replication) for cell, _, replication in fits}:
        record = treated_mean(plan.cells[cell].spec, plan.seed(cell, replication), plan.config.confidence)
        fits[cell, "treated_mean", replication] = record | {"replication": replication}
    added = (*own_plan.methods, "treated_mean")
    cells = {key: replace(cell, methods=cell.methods + added) for key, cell in plan.cells.items()}
    summary = summarise(replace(plan, cells=cells), replace(journal, fits=fits))
    # The oracle's estimate depends on every subject, so it tells one data set from another.
    oracles = summary.estimates.groupby([*CELL, "replication", "effect"])["oracle"]
    if (oracles.max() - oracles.min()).max() > 1e-3:
        raise SystemExit("The journals and today's simulator don't share their data sets. Run both studies again.")
    return summary


def covariates_are_noise(spec: Simulate, seed: int) -> bool:
    """Whether the covariates' mean is the same over all of (−1, 1), the range of their factors."""
    mechanism = mechanism_of(spec, np.random.default_rng([0, seed]))  # as `simulate` seeds it
    assert isinstance(mechanism, Published)
    factors = np.tile(np.linspace(-0.99, 0.99, 64)[:, None], FACTORS)
    return not np.ptp(mechanism.loadings[0](factors), axis=0).any()


def beside_published(ours: pd.DataFrame) -> pd.DataFrame:
    published = pd.read_csv(HERE / "published-tables.csv").assign(design="wavelet")
    both = ours.merge(published, how="left", on=[*CELL, "p", "q", "method"], suffixes=("", "_published"))
    both["rmse"] = [f"{rmse:.2f} ± {error:.2f}" for rmse, error in zip(both["rmse"], both["rmse_mcse"], strict=True)]
    both["method"] = "`" + both["method"] + "`"
    headings = {
        "method": "method",
        "bias": "bias",
        "rmse": "RMSE",
        "ci_length": "interval length",
        "coverage": "coverage",
        "coverage_across_replications": "across reps",
        "rmse_published": "their RMSE",
        "ci_length_published": "their length",
        "coverage_published": "their coverage",
    }
    return both.set_index([*CELL, "oracle_rmse"])[list(headings)].rename(columns=headings)


def paired_gap(first: pd.Series, second: pd.Series) -> str:
    """The difference of two RMSEs on the same data sets, with its Monte Carlo error by the delta method."""
    squares = pd.concat([first, second], axis=1).dropna().to_numpy() ** 2
    rmse = np.sqrt(squares.mean(0))
    influence = (squares / (2 * rmse)) @ [1, -1]
    return f"{rmse[0] - rmse[1]:+.2f} ± {influence.std(ddof=1) / np.sqrt(len(squares)):.2f}"


def against_mediencoder(estimates: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for (design, n), rows in estimates.groupby(CELL, sort=False):
        errors = rows.pivot(index="replication", columns="method", values="error")
        rivals = [method for method in rows["method"].unique() if method != "mediencoder"]
        columns[f"`{design}`, n = {n}"] = {f"`{m}`": paired_gap(errors[m], errors["mediencoder"]) for m in rivals}
    return pd.DataFrame(columns).reset_index(names="method")


def describe_refits(refits: pd.DataFrame, journal: Journal) -> None:
    gaps = refits["gap"]
    print(f"\n{len(gaps)} refits differ from the journal by {gaps.median():.2g} (median) to {gaps.max():.2g} at most.")
    print("\nThe RMSE of θ(1,0) in the journal, refitted, and with the refits' weights scaled to mean 1:\n")
    rows = []
    for (cell, method), own in refits.groupby(["cell", "method"], sort=False):
        raw, scaled = (own[name] - own["truth"] for name in ("estimate", "scaled"))
        journaled = [journal.fits[cell, method, k]["effects"]["theta_10"][0] for k in own["replication"]]
        rows.append(
            {
                "cell": cell,
                "method": method,
                "refits": len(own),
                "journal": np.sqrt(((journaled - own["truth"]) ** 2).mean()),
                "refitted": np.sqrt((raw**2).mean()),
                "scaled": np.sqrt((scaled**2).mean()),
                "scaled less refitted": paired_gap(scaled, raw),
                "mean cross weight": "{:.1f} to {:.1f}".format(*own["mean_cross_weight"].agg(["min", "max"])),
            }
        )
    print(markdown(pd.DataFrame(rows)))


def main() -> None:
    plan, journal = read_study("comparison")
    summary = together(plan, journal, *read_study("comparison_default"))
    ours, indirect = (summary.table[summary.table["effect"] == effect] for effect in ("theta_10", "indirect"))
    print(f"At least {ours['replications'].min()} replications a cell; {len(summary.failures)} fits failed.")
    for (design, n), rows in beside_published(ours).groupby(CELL, sort=False):
        oracle = rows.index.get_level_values("oracle_rmse")[0]
        print(f"\n`{design}`, n = {n}. The oracle's RMSE is {oracle:.2f}.\n")
        print(markdown(rows.dropna(axis=1, how="all")))
    for effect in ("theta_10", "indirect"):
        print(f"\nEach method's RMSE less MediEncoder's, for {effect}:\n")
        print(markdown(against_mediencoder(summary.estimates[summary.estimates["effect"] == effect])))
    print("\nCoverage of the indirect effect:\n")
    print(markdown(indirect.pivot_table("coverage", CELL, "method", sort=False).reset_index()))
    noise = [
        covariates_are_noise(cell.spec, plan.seed(key, replication))
        for key, cell in plan.cells.items()
        if cell.spec.design == "wavelet"
        for replication in range(plan.config.replications)
    ]
    print(f"\nThe covariates are pure noise in {sum(noise)} of {len(noise)} `wavelet` mechanisms.")
    describe_refits(pd.read_csv(HERE / "results/refits.csv"), journal)


if __name__ == "__main__":
    main()
