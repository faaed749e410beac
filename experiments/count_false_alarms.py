"""How often the checks of the input warn on data that give them no cause. Nothing is fitted.

Usage: python experiments/count_false_alarms.py [DRAWS] [DATA_FOLDER]

It reads DRAWS draws of each simulated design. Given the folder of the public data sets, it also reads each of those
whole, and DRAWS random panels of its mediators at several widths, as they are and rounded.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.config.catalogue import CATALOGUE
from mediencoder.config.missing import Missing
from mediencoder.config.simulate import Simulate
from mediencoder.simulation.designs import simulate

Study = tuple[str, dict[str, Any]]
"""A name, and the arguments of `fit`."""

WIDTHS = 8, 36, 120


def simulated(draws: int) -> Iterator[Study]:
    for design in (name for name, entry in CATALOGUE.items() if entry.form != "real"):
        for seed in range(draws):
            yield design, simulate(Simulate.model_validate({"design": design}), seed).arguments


def public(folder: Path) -> Iterator[Study]:
    """The public data sets, with skewed mediators both as they come and on the log scale."""

    def read(name: str, index: int | str | None = None) -> pd.DataFrame:
        return pd.read_csv(folder / name, sep="\t" if ".tsv" in name else ",", index_col=index)

    def roles(table: pd.DataFrame, treatment: Any, outcome: Any, covariates: Any, mediators: Any) -> dict[str, Any]:
        return {"treatment": treatment, "outcome": outcome, "covariates": table[covariates], "mediators": mediators}

    t = read("jobs/jobs.csv")
    baseline = ["econ_hard", "depress1", "sex", "age", "occp", "marital", "nonwhite", "educ", "income"]
    yield "jobs", roles(t, t.treat, t.depress2, baseline, t[["job_seek"]])
    t = read("jobcorps/jobcorps.csv.gz")
    yield "jobcorps", roles(t, t.assignment, t.earny4, t.columns[1:29], t.iloc[:, 29:37])
    t = read("hima_continuous/phenotype.csv", "id")
    yield "hima", roles(t, t.Treatment, t.Outcome, ["Sex", "Age"], read("hima_continuous/mediators.csv", "id"))
    t = read("qmdiab/phenotype.csv", "id")
    yield "qmdiab", roles(t, t.BMI, t.T2D, ["AGE", "GENDER"], read("qmdiab/metabolites.csv.gz", "id"))
    t, m = read("yachida/metadata.tsv", "Sample"), read("yachida/mtb.tsv", "Sample")
    case, baseline = t["Study.Group"].str.startswith("Stage"), ["Age", "Gender", "BMI", "Alcohol"]
    for name, values in (("yachida, raw", m), ("yachida, log1p", np.log1p(m))):
        yield name, roles(t, t["Brinkman Index"], case, baseline, values)
    t, m = read("wang/metadata.tsv", "Sample"), read("wang/mtb.tsv.gz", "Sample")
    for name, values in (("wang, raw", m), ("wang, log", np.log(m))):
        yield name, roles(t, t["Study.Group"] == "ESRD", t.Creatinine, ["Age", "Gender", "BMI"], values)


def panels(studies: list[Study], draws: int) -> Iterator[Study]:
    """Runs of neighbouring mediators, which tend to be related, as a small assay would report them."""
    rng = np.random.default_rng(0)
    for name, given in studies:
        whole = given["mediators"]
        for width in (width for width in WIDTHS if width < whole.shape[1]):
            for start in rng.integers(whole.shape[1] - width, size=draws):
                panel = whole.iloc[:, start : start + width]
                yield f"{name}, panels", given | {"mediators": panel}
                yield f"{name}, rounded panels", given | {"mediators": panel.round(1)}


def count(title: str, studies: Iterator[Study]) -> None:
    read: Counter[str] = Counter()
    alarms: Counter[tuple[str, str]] = Counter()
    for name, given in studies:
        cohort = cohort_from_arrays(missing=Missing(), **given)
        read[name] += 1
        alarms.update({(name, notice.code) for notice in cohort.notices if not notice.is_note})
    print(f"{title}: {alarms.total()} warnings in {read.total()} studies")
    for (name, code), times in sorted(alarms.items()):
        print(f"  {name}: {code} in {times} of {read[name]}")


def main(draws: int, folder: Path | None) -> None:
    count("Simulated designs", simulated(draws))
    if folder:
        whole = list(public(folder))
        count("Public data sets", iter(whole))
        count("Panels of their mediators", panels(whole, draws))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3, Path(sys.argv[2]) if len(sys.argv) > 2 else None)
