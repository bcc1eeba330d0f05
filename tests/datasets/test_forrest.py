import hashlib

import numpy as np
import pytest

from natflow import InputError
from natflow.datasets import fetch_forrest
from natflow.datasets._forrest import remote_files
from natflow.study._ratings import run_ratings

SPOILED = "sub-03_task-avmovie_run-2_bold.csv"


@pytest.fixture
def sources(shared_data):
    lines = (shared_data / "forrest/sources.tsv").read_text().splitlines()[1:]
    return {"/" + "/".join(cells[:3]): cells[3] for cells in map(str.split, lines)}


def test_all_eight_parts_have_their_published_places_and_hashes(sources):
    assert {file.url: file.sha256 for file in remote_files(range(1, 9), "")} == sources


def test_a_failed_download_leaves_whole_files_only_and_is_resumed(
    server, sources, shared_data, tmp_path
):
    folder = tmp_path / "data/forrest"
    for fault, cause in (("cut", "could not be"), ("wrong", "SHA-256"), ("absent", "404")):
        server.faults[SPOILED] = fault
        with pytest.raises(InputError, match=f"{SPOILED}: .*{cause}"):
            fetch_forrest(parts=2)
        kept = [path for path in folder.rglob("*") if path.is_file()]
        assert {hashlib.sha256(p.read_bytes()).hexdigest() for p in kept} < set(sources.values())
    server.faults.clear()
    server.requests.clear()
    next(folder.rglob("sub-01_task-avmovie*")).write_text("edited")
    study = fetch_forrest(parts=[2])
    assert len(server.requests) == 28 - len(kept) + 1
    assert (len(study.subjects), study.conditions) == (15, ("part2",))

    files = (shared_data / "forrest/emotions").rglob("*run-2*")
    sadness = np.mean([np.loadtxt(file)[:, 3] for file in files], axis=0)
    expected = sadness[10:-10].reshape(-1, 20).mean(axis=1)
    np.testing.assert_allclose(run_ratings(study.runs[0], "sadness")[1:], expected, atol=1e-9)

    server.requests.clear()
    assert fetch_forrest(tmp_path / "data", parts=[2]) == study
    assert not server.requests


@pytest.mark.parametrize("parts", [0, [], [1, 9], "part1"])
def test_unknown_parts_are_refused_before_any_download(server, parts):
    with pytest.raises(InputError, match="from 1 to 8"):
        fetch_forrest(parts=parts)
    assert not server.requests
