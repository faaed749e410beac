"""How often a guard of the input speaks on the simulated designs, where none has cause to.

Usage: python experiments/count_false_alarms.py [DRAWS]
"""

import sys
from collections import Counter
from unittest.mock import patch

from mediencoder.cohort import assembly
from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.guards.registry import suspicions
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.config.catalogue import CATALOGUE
from mediencoder.config.missing import Missing
from mediencoder.config.simulate import Simulate
from mediencoder.errors import Notice
from mediencoder.simulation.designs import simulate
from mediencoder.simulation.simulated import fit_arguments


def main(draws: int) -> None:
    alarms: Counter[tuple[str, str]] = Counter()
    designs = [name for name, entry in CATALOGUE.items() if entry.form != "real"]

    def counting(cohort: Cohort, inputs: Roles) -> list[Notice]:
        alarms.update((design, notice.code) for notice in suspicions(cohort, inputs))
        return []

    with patch.object(assembly, "suspicions", counting):
        for design in designs:
            for seed in range(draws):
                cohort = simulate(Simulate.model_validate({"design": design}), seed).cohort
                missing = Missing(outcome="drop" if cohort.observed.all() else "weight")
                cohort_from_arrays(missing=missing, **fit_arguments(cohort))
    print(f"{alarms.total()} alarms in {draws} draws of each of {len(designs)} designs")
    for (design, code), count in alarms.items():
        print(f"  {design}: {code} {count}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
