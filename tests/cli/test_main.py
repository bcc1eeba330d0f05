import subprocess
import sys

import numpy as np
import pytest

from natflow._commands import TITLES
from natflow.cli._main import main
from natflow.simulate._core import write_study


@pytest.fixture
def study(tmp_path):
    rows = []
    for subject in range(3):
        np.save(
            path := tmp_path / f"{subject}.npy", np.random.default_rng(subject).normal(size=(20, 4))
        )
        rows.append({"subject": subject, "condition": "film", "path": path})
    return write_study(tmp_path, rows)


@pytest.mark.parametrize(
    "command", [[], *([name] for name in (*TITLES, "check", "demo", "status", "clean"))]
)
def test_help_loads_no_scientific_library(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "natflow", *command, "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("usage: natflow")
    assert "numpy" not in done.stderr


def test_check_describes_a_good_study(study, capsys):
    assert main(["check", study]) == 0
    assert "film: 3 subjects, 3 runs of 20 volumes, no TR" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--contrast", "film", "rest"], "no condition 'rest'"),
        (["--participant-label", "0", "1"], "too few subjects"),
        (["--groups", "a", "b"], "no group 'a'"),
        (["--fdr", "5"], "--fdr must be at most"),
        (["--mask", "gone.nii"], "gone.nii"),
        (["--config", "gone.toml"], "gone.toml"),
        (["--high-pass", "0.01"], "pass --tr"),
    ],
)
@pytest.mark.parametrize("command", ["check", "isc"])
def test_bad_input_gets_a_message_and_writes_nothing(study, capsys, command, arguments, cause):
    output = ["-o", study.parent / "out"] if command == "isc" else []
    assert main([command, study, *output, *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert not (study.parent / "out").exists()


def test_an_output_folder_that_is_a_file_is_refused(study, capsys):
    assert main(["isc", study, "-o", study]) == 2
    assert "is a file" in capsys.readouterr().err


def test_the_demo_recovers_its_planted_truth(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("natflow.workflows.isc._demo._DEMO_VOXEL_MM", 9)
    assert main(["demo", "-o", tmp_path, "--plugin", "Linear", "--jobs", "1"]) == 0
    assert capsys.readouterr().out.count("\n  ok ") == 8
    assert "simulated data" in (tmp_path / "report.html").read_text(encoding="utf-8")
