import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from natflow import InputError, load_study
from natflow.io._parcel_names import all_names
from natflow.settings import AnalysisSettings
from natflow.spaces._definition import find_space
from natflow.spaces._series import read_series
from natflow.spaces._space import read_space, write_space
from tests.images import noise, study_table


def saved(folder, *frames):
    paths = [folder / f"{number}.csv" for number in range(len(frames))]
    for frame, path in zip(frames, paths, strict=True):
        frame.to_csv(path, index=False)
    return paths


@pytest.mark.parametrize("names", [["V1", "MT", "A1", "FFA"], [2, 10, 17, 53]])
def test_parcels_are_matched_by_name_and_absent_ones_are_missing(tmp_path, names):
    whole = pd.DataFrame(noise(20, 4), columns=names)
    frames = whole.drop(columns=names[1]), whole.iloc[:, :3], whole.iloc[:, [3, 0, 2]]
    paths = saved(tmp_path, *frames)
    study = load_study(study_table(tmp_path, paths))
    assert {run.info.names for run in study.runs} == {tuple(map(str, names))}
    assert f"s0 ({names[1]}), s1 ({names[3]})" in study.notices[0]
    write_space(tmp_path / "space.npz", find_space(paths))
    for frame, path in zip(frames, paths, strict=True):
        found = read_series(path, read_space(tmp_path / "space.npz"))
        assert_allclose(found, frame.reindex(columns=names), rtol=1e-6)


def test_names_keep_their_order_whichever_run_lacks_them():
    assert all_names([("a", "d", "e", "f"), ("a", "b", "c", "d"), ("f", "g")]) == tuple("abcdefg")
    assert all_names([("Left A", "b"), ("left_a", "c")]) == ("Left A", "b", "c")


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (range(5), range(4), "has 4 columns"),
        (["V1", "V2", "V3"], ["V1", "V2"], "has 2 columns"),
        (list("abcd"), list("awxy"), "has column 'w' where 0.csv has 'b'"),
    ],
)
def test_headers_that_identify_no_parcels_are_not_matched(tmp_path, first, second, cause):
    frames = [pd.DataFrame(noise(20, len(own)), columns=own) for own in (first, second)]
    with pytest.raises(InputError, match=cause):
        load_study(study_table(tmp_path, saved(tmp_path, *frames)))


def test_forrest_is_read_as_its_authors_saved_it(shared_data):
    study = load_study(shared_data / "forrest/runs.tsv", AnalysisSettings(conditions=["part1"]))
    space = find_space([run.path for run in study.runs])
    series = np.array([read_series(run.path, space) for run in study.runs], float)
    scores = (series - series.mean(axis=1, keepdims=True)) / series.std(axis=1, keepdims=True)
    pairs = np.einsum("atf,btf->abf", scores, scores)[np.triu_indices(15, 1)] / series.shape[1]
    isc = np.nanmean(pairs, axis=0)
    assert (len(isc), space.names[isc.argmax()]) == (278, "210")
    assert_allclose([isc.max(), isc.mean()], [0.401713, 0.088947], atol=1e-5)


def test_two_resolutions_of_an_atlas_are_not_pooled(tmp_path):
    frames = [pd.DataFrame(noise(20, n), columns=[f"Vis_{i}" for i in range(n)]) for n in (12, 6)]
    with pytest.raises(InputError, match="has 6 columns"):
        load_study(study_table(tmp_path, saved(tmp_path, *frames)))
