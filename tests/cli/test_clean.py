import re

import pytest

import natflow
from natflow.cli._main import main
from natflow.execution._lock import hold_locks
from tests.execution.toy_steps import single


def analyse(out, work, name="toy"):
    workflow = single(out, control=None, length=1_000_000)
    workflow.name = workflow._id = workflow.get_node("only")._hierarchy = name
    workflow.output_dir = out
    return natflow.run(workflow, "Linear", work_dir=work, quiet=True)


@pytest.mark.parametrize("place", ["out/work", "scratch", "out"])
def test_the_cache_goes_and_all_else_stays(tmp_path, capsys, place):
    out, work = tmp_path / "out", tmp_path / place
    for name in ("earlier", "toy"):
        analyse(out, work, name)
    others = [out / "work/from_memory/a.npy", work / "toy/notes.txt", work / "mine/a/result_a.pklz"]
    for path in others:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")

    assert main(["clean", out]) == 0

    assert re.search(rf"Freed 16 MB in {work}", capsys.readouterr().out)
    assert {path for path in tmp_path.rglob("[!.]*") if path.is_file()} == set(others)
    assert main(["clean", out]) == 0
    assert "Freed 0.0 MB" in capsys.readouterr().out
    assert analyse(out, work).run == 1


def test_a_folder_in_use_or_of_no_run_is_refused(tmp_path, capsys):
    analyse(out := tmp_path / "out", work := tmp_path / "scratch")
    with hold_locks([work / ".natflow-lock"]):
        assert main(["clean", out]) == 2
    assert "in use" in capsys.readouterr().err
    analyse(tmp_path / "other", work)
    assert main(["clean", out]) == 2
    assert "last used for" in capsys.readouterr().err
    assert main(["clean", tmp_path]) == 2
    assert list(work.rglob("total.npy"))
