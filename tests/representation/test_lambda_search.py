import optuna
import pytest

from mediencoder import FitError, InputError
from mediencoder.config.search import Search
from mediencoder.representation.lambda_search import LambdaSearch
from mediencoder.representation.storages import own_storage, run_journal

GRID = [(0.4, 0.4, 0.2), (0.1, 0.1, 0.8)]


def searched(settings, storage=None, killed_in=None):
    search = LambdaSearch(GRID, settings, 0, storage=storage)
    while asked := search.ask():
        for number, point in asked.items():
            if number == killed_in:
                return search
            search.tell(number, (point[2] - 0.1) ** 2)
    return search


def test_without_a_sampler_the_study_holds_the_grid():
    search = searched(Search())
    assert [tuple(trial.params.values()) for trial in search.study.trials] == GRID
    assert search.best == search.study.best_trial.number == 0


@pytest.mark.parametrize("sampler", [None, optuna.samplers.RandomSampler(1)])
@pytest.mark.parametrize("killed_in", [0, 3, 12])
def test_a_killed_search_goes_on_as_if_it_had_not_been(tmp_path, sampler, killed_in):
    settings, journal = Search(trials=14, sampler=sampler), tmp_path / "optuna.log"
    searched(settings, run_journal(journal), killed_in)
    with open(journal, "a") as file:
        file.write('{"op_code": 4, "wor')
    resumed = searched(settings, run_journal(journal))
    assert resumed.finished == searched(settings).finished
    assert [trial.state.name for trial in resumed.study.trials] == ["COMPLETE"] * 14
    assert all(sum(trial.lambdas) == pytest.approx(1) for trial in resumed.finished.values())


def test_a_sampler_that_runs_out_ends_the_search():
    sampler = optuna.samplers.GridSampler({"alignment": [0.1, 0.3], "covariate_share": [0.5]})
    assert sorted(trial.lambdas[2] for trial in searched(Search(sampler=sampler)).finished.values()) == [0.1, 0.3]


def test_a_journal_needs_no_symbolic_link(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("no symbolic links here")

    monkeypatch.setattr("os.symlink", refuse)
    for storage in (run_journal(tmp_path / "a.log"), own_storage(str(tmp_path / "b.log"))):
        assert len(searched(Search(), storage).study.trials) == 2


def test_what_cannot_be_searched_with_is_named(tmp_path):
    with pytest.raises(InputError, match=r"search\.sampler must be"):
        searched(Search(sampler=optuna.pruners.MedianPruner))
    with pytest.raises(InputError, match=r"search\.storage can't be opened"):
        own_storage(f"sqlite:///{tmp_path}/absent/search.db")
    search = LambdaSearch(GRID, Search(trials=1), 0)
    search.ask()
    search.tell(0, 1.0, [(1, 1.0)], pruned=True)
    with pytest.raises(FitError, match="gave up every trial"):
        _ = search.best
