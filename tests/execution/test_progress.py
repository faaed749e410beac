from types import SimpleNamespace

from mediencoder.execution import progress


def test_the_time_left_comes_from_the_pace_of_this_run_alone(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(progress, "time", clock)
    now = 0
    for _ in progress.tracked(range(4), "Fits", total=104, done=100):
        now += 1500
    assert capsys.readouterr().err.splitlines()[1:] == [
        "Fits: 101/104 in 1500.0 s, about 1 h 15 min left",
        "Fits: 102/104 in 3000.0 s, about 50 min left",
        "Fits: 103/104 in 4500.0 s, about 25 min left",
        "Fits: 104/104 in 6000.0 s",
    ]


def test_steps_are_announced_only_when_they_are_slow_and_watched(monkeypatch, capsys):
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now))
    for shown, seconds in ((True, 1), (False, 20), (True, 20)):
        now = 0
        with progress.watched(shown):
            tick = progress.ticker("Reducing", 3)
            for _ in range(2):
                now += seconds
                tick()
    assert capsys.readouterr().err.splitlines() == ["Reducing: 33%, about 40 s left", "Reducing: 67%, about 20 s left"]
