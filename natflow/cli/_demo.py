"""``natflow demo``: simulate, analyse, and score against the planted truth."""

import argparse
import os
from pathlib import Path

from natflow._commands import command_part
from natflow._errors import InputError
from natflow.cli._analyse import run_command, run_options
from natflow.cli._arguments import build_settings
from natflow.interfaces._hashing import file_fingerprint
from natflow.io._outputs import check_output_folder
from natflow.nodes.results._report import REPORT_FILES
from natflow.settings._base import AnalysisSettings
from natflow.simulate._core import Demo, Score

_MARK = ".natflow-demo"
_SCORES = "demo_score.tsv"


def demo(options: argparse.Namespace) -> int:
    """Run a demo; return 1 if it misses its planted truth."""
    running = run_options(vars(options))
    seed = build_settings(AnalysisSettings, vars(options)).seed
    output = options.output.expanduser().absolute()
    check_output_folder(output, REPORT_FILES)
    folder = _study_folder(output, options.name)
    (output / _SCORES).unlink(missing_ok=True)
    print(f"Simulating a study in {folder}", flush=True)
    simulated = _simulate(options.name, folder, seed)
    if not run_command(options.name, simulated.study, output, simulated.settings, running):
        print("Once the jobs are done, the same command scores their result.")
        return 0
    scores = simulated.score(output)
    _save(output / _SCORES, scores)
    print("\nAgainst the simulation's planted truth:")
    for score in scores:
        print(f"  {'ok    ' if score.passed else 'MISSED'}  {score.what}: {score.value}")
    return 0 if all(score.passed for score in scores) else 1


def _study_folder(output: Path, name: str) -> Path:
    root = output / "sourcedata"
    if root.exists() and not (root / _MARK).exists() and any(root.iterdir()):
        raise InputError(f"{root}: holds files that no demo wrote; choose another output folder")
    root.mkdir(parents=True, exist_ok=True)
    (root / _MARK).touch()
    return root / f"simulated-{name}"


def _simulate(name: str, folder: Path, seed: int) -> Demo:
    """Simulate; a file that comes out as before keeps its time, so a rerun stays cached."""
    files = [path for path in folder.rglob("*") if path.is_file()]
    before = {path: (file_fingerprint(str(path), True), path.stat()) for path in files}
    folder.mkdir(exist_ok=True)
    simulated = command_part(name, "demo")(folder, seed)
    for path, (content, status) in before.items():
        if path.is_file() and file_fingerprint(str(path), True) == content:
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    return simulated


def _save(path: Path, scores: list[Score]) -> None:
    rows = [("check", "value", "passed"), *((s.what, s.value, bool(s.passed)) for s in scores)]
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
