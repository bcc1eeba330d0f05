"""Locks where the system's own hold on one machine only."""

import os
import shutil

import pytest

from natflow import InputError
from natflow.execution import _lock
from natflow.execution._lock import hold_locks, is_locked


@pytest.fixture
def elsewhere(monkeypatch):
    """Return a function after which this process acts as one on another machine."""

    def move():
        monkeypatch.setattr(_lock, "_try_lock", lambda *_, **__: True)
        monkeypatch.setattr(_lock.socket, "gethostname", lambda: "another-node")

    return move


def test_a_live_run_on_another_machine_is_seen_and_keeps_others_out(tmp_path, elsewhere):
    with hold_locks([lock := tmp_path / "lock"]):
        elsewhere()
        assert is_locked(lock)
        with pytest.raises(InputError, match=f"process {os.getpid()} on"), hold_locks([lock]):
            pass
        assert is_locked(lock)
    assert not is_locked(lock)


def test_a_dead_run_on_another_machine_is_outwaited(tmp_path, elsewhere, monkeypatch):
    with hold_locks([lock := tmp_path / "lock"]):
        note = _lock._note_of(lock).read_text()
    _lock._note_of(lock).write_text(note)
    elsewhere()
    monkeypatch.setattr(_lock, "_SILENT_SECONDS", 0.2)
    with hold_locks([lock]):
        assert "another-node" in _lock._note_of(lock).read_text()


def test_a_copy_of_a_folder_in_use_is_free(tmp_path):
    with hold_locks([tmp_path / "first" / "lock"]):
        copy = shutil.copytree(tmp_path / "first", tmp_path / "copy")
        assert not is_locked(copy / "lock")
        with hold_locks([copy / "lock"]):
            assert is_locked(copy / "lock")
