import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.execution.local_slurm import local_cluster, why_unavailable

_ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def folder(tmp_path):
    """A folder whose name would do harm if a shell or sbatch took it for more than text."""
    path = tmp_path / "été 50%j 'a' \"b\" $(touch x) [1]"
    path.mkdir()
    return path


@pytest.fixture
def two_cores():
    from natflow.execution.local._machine import allotted_cores

    if allotted_cores() < 2:
        pytest.skip("needs two cores")


@pytest.fixture(scope="session")
def _cluster():
    if reason := why_unavailable():
        stop = pytest.fail if os.environ.get("NATFLOW_NEEDS_CLUSTER") == "1" else pytest.skip
        stop(f"no local SLURM: {reason}")
    with local_cluster() as cluster:
        yield cluster


@pytest.fixture
def cluster(_cluster, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", str(_cluster.configuration))
    for name in [name for name in os.environ if name.startswith("SBATCH_")]:
        monkeypatch.delenv(name)
    monkeypatch.delenv("LOGNAME", raising=False)
    yield _cluster
    _cluster.cancel_all()


@pytest.fixture
def start_python():
    """Return a function that runs code in a process group of its own, as a shell would."""
    processes = []

    def start(code, *arguments):
        # A test run in the background passes on an ignored SIGINT.
        code = f"import signal, sys; signal.signal(2, signal.default_int_handler)\n{code}"
        processes.append(
            subprocess.Popen(
                [sys.executable, "-c", code, *map(str, arguments)],
                cwd=_ROOT,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                start_new_session=True,
            )
        )
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()
        process.stdout.close()


@pytest.fixture
def start_diamond(start_python):
    def start(folder, plugin="MultiProc"):
        code = "import natflow; from tests.execution.toy_steps import diamond\n"
        return start_python(code + "natflow.run(diamond(sys.argv[1]), sys.argv[2])", folder, plugin)

    return start
