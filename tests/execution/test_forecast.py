from types import SimpleNamespace

import pytest

from natflow import _progress
from natflow._progress import reporting_to, share_done, tracked
from natflow.execution import _forecast
from natflow.execution._journal import Journal, WorkFolder
from tests.execution.toy_steps import add


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    for module in (_progress, _forecast):
        monkeypatch.setattr(module, "time", clock)
    return clock


def test_only_the_outer_loop_tells_its_share(tmp_path, clock):
    seen = []
    with reporting_to(file := tmp_path / "share"):
        for _ in tracked(range(4)):
            for _ in tracked(iter("abc"), 3):
                clock.now += 2
            seen.append(share_done(file))
    assert seen == [None, 0.25, 0.5, 0.75]
    assert list(tracked("ab")) == ["a", "b"]


def test_the_time_left_follows_what_steps_have_taken_and_tell(tmp_path, clock):
    (work := WorkFolder(tmp_path)).begin("toy")
    forecast = _forecast.Forecast(journal := Journal(work, "runner"))
    forecast.expect({name: add(name, minutes=1) for name in "abcde"}, cores=2)
    assert forecast.seconds_left() == 150
    for step, state, now in [("a", "running", 0), ("a", "done", 10), ("b", "running", 10)]:
        clock.now = now
        journal.record(step, state)
        forecast.changed(step)
    assert forecast.seconds_left() == pytest.approx(20)
    clock.now = 110
    work.progress("b").write_text("0.25")
    assert forecast.seconds_left() == pytest.approx(300)
