"""The λ searches of a fit, as Optuna studies in one journal file."""

from pathlib import Path

from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

from mediencoder.execution.files import atomic_path
from mediencoder.fit import Fit
from mediencoder.representation.search import study_of


def write_searches(fit: Fit, path: Path) -> None:
    """Store a study named `fold_K` for each fold of the first split, which is where λ is searched."""
    searches = {f"fold_{number}": codes.trials for number, codes in enumerate(fit.splits[0].codes, 1) if codes.trials}
    if searches:
        with atomic_path(path) as partial:
            storage = JournalStorage(JournalFileBackend(str(partial)))
            for name, trials in searches.items():
                study_of(trials, name, storage)
