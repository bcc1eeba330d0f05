"""Measuring commands and functions for the tables in docs/."""

import compileall
import math
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import psutil

ROOT = Path(__file__).resolve().parents[1]
# The commit that speed is compared with.
RELEASE = "0f7b8eb"
_Result = TypeVar("_Result")


class Row(NamedTuple):
    """One line of a table."""

    what: str
    measured: str
    target: str = ""


class Measurement(NamedTuple):
    """What a whole command cost, its workers included.

    ``memory_ratio`` is the largest of any step's peak memory over its estimate, and
    ``memory_step`` names that step. The release records neither.
    """

    seconds: float
    cpu_seconds: float
    peak_gb: float
    memory_ratio: float = 0.0
    memory_step: str = ""

    def memory_row(self, what: str = "The step nearest to its memory estimate") -> Row:
        """Return the line that tells whether every step kept to its estimate."""
        return Row(what, f"{self.memory_ratio:.0%} ({self.memory_step})", "under 100%")

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.peak_gb:.2f} GB"


# Every command of this checkout that the running case has measured.
MEASURED: list[Measurement] = []


def _tree_gb(root: psutil.Process) -> float:
    """Sum the proportional set sizes, so that pages which workers share count once."""
    total = 0
    with suppress(psutil.Error):
        for process in [root, *root.children(recursive=True)]:
            with suppress(psutil.Error):
                total += process.memory_full_info().pss
    return total / 1e9


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@cache
def _release_folder() -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory(prefix="natflow-release-")
    archive = subprocess.check_output(["git", "archive", RELEASE, "natflow"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    return folder


@cache
def code_folder(release: bool) -> Path:
    """Return the folder in which Python finds this checkout's natflow, or the release's."""
    folder = Path(_release_folder().name) if release else ROOT
    compileall.compile_dir(folder / "natflow", quiet=1)  # as an install does
    return folder


def run_python(code: str, release: bool = False) -> str:
    """Run code in a new process with this checkout's natflow or the release's, for its output."""
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=code_folder(release), text=True)


def _fullest_step(words: list[str]) -> tuple[float, str]:
    """Return the worst ratio of memory used to memory estimated in a command's run, and where."""
    from natflow.execution._journal import work_folder_of

    named = [value for flag, value in pairwise(words) if flag in ("-o", "--output")]
    steps = work_folder_of(Path(named[-1])).steps() if named else {}
    measured = {name: step for name, step in steps.items() if step.get("peak_gb")}
    ratios = ((step["peak_gb"] / step["asked_gb"], name) for name, step in measured.items())
    return max(ratios, default=(0.0, ""))


def run_natflow(*arguments: object, release: bool = False) -> Measurement:
    """Run the command line in a new process, imports included. Paths must be absolute."""
    folder = code_folder(release)
    command = [sys.executable, "-m", "natflow", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        cpu, start, peak = _children_cpu(), time.perf_counter(), 0.0
        process = subprocess.Popen(command, stdout=log, stderr=log, cwd=folder)
        watched = psutil.Process(process.pid)
        while process.poll() is None:
            peak = max(peak, _tree_gb(watched))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.25)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"{' '.join(command)} failed:\n{log.read()[-3000:]}")
    seconds, cpu_seconds = time.perf_counter() - start, _children_cpu() - cpu
    cost = Measurement(seconds, cpu_seconds, peak, *_fullest_step(command))
    MEASURED.extend([cost] * (not release))
    return cost


def run_afresh(output: Path, *arguments: object, release: bool = False) -> Measurement:
    """Run a command on two cores, and delete its results."""
    cost = run_natflow(*arguments, "-o", output, "--jobs", 2, release=release)
    shutil.rmtree(output)
    return cost


def against_release(output: Path, *arguments: object, rounds: int = 3) -> str:
    """Run a command with this checkout and the release in turn, and compare their median times."""
    runs = [
        [run_afresh(output, *arguments, release=release) for release in (False, True)]
        for _ in range(rounds)
    ]
    ours, theirs = (sorted(side)[(rounds - 1) // 2] for side in zip(*runs, strict=True))
    ratios = sorted(before.seconds / now.seconds for now, before in runs)
    spread = f" ({ratios[0]:.1f}x to {ratios[-1]:.1f}x in {rounds} rounds)" * (rounds > 1)
    return f"{ours} against {theirs}: {theirs.seconds / ours.seconds:.1f}x{spread}"


def growth(
    folder: Path,
    base: str,
    study: Callable[..., list[object]],
    larger: Mapping[str, dict[str, Any]],
) -> Iterator[Row]:
    """Yield a command's cost at a base size, and at larger ones as multiples of that.

    ``study(folder, **sizes)`` writes a study, and returns the command's arguments.
    """

    def cost_at(**sizes: Any) -> Measurement:
        cost = run_afresh(folder / "out", *study(folder / "study", **sizes))
        shutil.rmtree(folder / "study")
        return cost

    # The first run may have loops to compile.
    yield Row(base, str(usual := min(cost_at(), cost_at())))
    for what, sizes in larger.items():
        cost = cost_at(**sizes)
        time_ratio, memory_ratio = cost.seconds / usual.seconds, cost.peak_gb / usual.peak_gb
        yield Row(what, f"{cost}: {time_ratio:.1f}x the time, {memory_ratio:.1f}x the memory")


def timed(function: Callable[[], _Result]) -> tuple[float, _Result]:
    """Return the seconds that a call took, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def rate(hits: int, n: int) -> str:
    """Return a share with its 95% Wilson interval."""
    z = 1.96
    centre = (hits + z * z / 2) / (n + z * z)
    half = z * math.sqrt(hits * (n - hits) / n + z * z / 4) / (n + z * z)
    return f"{hits / n:.1%} of {n:,} ({max(centre - half, 0):.1%} to {centre + half:.1%})"


def public_data() -> Path | None:
    """Return the folder of public test data, if it is there."""
    folder = Path(os.environ.get("NATFLOW_TEST_DATA", ROOT.parent / "shared" / "data"))
    return folder if folder.is_dir() else None
