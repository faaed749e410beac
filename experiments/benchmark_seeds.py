"""How far the seed moves each effect on real data: its SD over ten seeds, in standard errors.

python experiments/benchmark_seeds.py experiments/results/seeds.csv configs/yachida.yaml configs/qmdiab.yaml
"""

import sys
from pathlib import Path

import pandas as pd

from mediencoder.cohort.loading import load_cohort
from mediencoder.config.loading import settings_from
from mediencoder.config.run import load_config
from mediencoder.runs.analysis import analyse

SEEDS = range(10)
EFFECTS = ["indirect", "direct", "total"]


def spread(path: Path) -> pd.DataFrame:
    config = load_config(path, {})
    cohort = load_cohort(config.data, config.missing, path.parent)
    results = [analyse(cohort, settings_from({"seed": seed, "workers": 1})) for seed in SEEDS]
    by_effect = pd.concat(result.effects.loc[EFFECTS] for result in results).groupby(level=0, sort=False)
    table = by_effect[["estimate", "std_error"]].mean()
    table["seed_sd_in_std_errors"] = by_effect["estimate"].std() / table["std_error"]
    return table


def main() -> None:
    table = pd.concat({Path(name).stem: spread(Path(name)) for name in sys.argv[2:]}, names=["data"]).round(4)
    print(table.to_string())
    table.to_csv(sys.argv[1])


if __name__ == "__main__":
    main()
