import numpy as np
import pandas as pd
import pytest

import natflow
from natflow import InputError, methods, nodes
from natflow.settings import DynamicsSettings
from natflow.simulate import simulate_dynamics_study
from natflow.simulate._core import Grid, write_study
from natflow.workflows import init_dynamics_wf


def run(study, output, **settings):
    natflow.run(init_dynamics_wf(study, output, DynamicsSettings(**settings)), "Linear", quiet=True)
    return natflow.load_results(output)


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """The first subject gave no rating."""
    study = simulate_dynamics_study(
        tmp_path_factory.mktemp("film"), n_subjects=8, parcels_per_kind=2
    )
    runs = pd.read_csv(study.table, sep="\t")
    runs.assign(ratings=[None, *runs.ratings[1:]]).to_csv(study.table, sep="\t", index=False)
    return study


def test_the_parcels_that_follow_suspense_are_found_and_no_others(planted, tmp_path):
    results = run(planted.table, tmp_path, behavior="suspense", window=40, draws=99)
    features, film = (
        results.tables["condition-film_features"],
        results.summary["conditions"]["film"],
    )
    assert (features.p_rating <= 0.05).tolist() == (planted.kinds == "suspense").tolist()
    assert (features.n_significant_times > 0).tolist() == (planted.kinds != "silent").tolist()
    assert (film["n_windows"], film["n_significant"], film["n_subjects"]) == (881, 2, 8)
    times = results.tables["condition-film_times"]
    assert times.onset.tolist()[:2] == [0, 2]
    assert (
        np.corrcoef(times.rating, np.convolve(planted.suspense, np.ones(20), "valid"))[0, 1] > 0.95
    )
    assert [row["what"][:6] for row in results.summary["excluded"]] == ["sub-01"]
    assert "for these people" in results.headline


def test_the_nodes_join_ratings_as_they_join_runs_in_a_flow(planted, tmp_path):
    runs = pd.read_csv(planted.table, sep="\t")[1:5]
    runs[["path", "ratings"]] = runs[["path", "ratings"]].map(planted.table.parent.joinpath)
    halves = pd.concat(
        [runs.assign(run=10, start=450, stop=900), runs.assign(run=9, start=0, stop=450)]
    )
    flow = natflow.Flow(halves, tmp_path)
    course = flow.add(nodes.synchrony_course(draws=19), series=flow.joined(flow.runs))
    ratings = flow.each(nodes.load_ratings(column="suspense"), run=flow.runs)
    flow.add(nodes.rating_test(), course=course, windows=course["windows"], ratings=ratings)
    results = flow.run("Linear", quiet=True)
    found = results["synchrony_course"]
    expected = methods.rating_test(found.course, planted.suspense, found.windows)
    assert results["rating_test"].statistic == pytest.approx(expected.r, abs=0.1)
    assert expected.r[:2].min() > 0.5


@pytest.fixture(scope="module")
def voxels(tmp_path_factory):
    """The first of two regions is in synchrony for the second half of the run."""
    folder, rng = tmp_path_factory.mktemp("voxels"), np.random.default_rng(0)
    grid = Grid(np.ones((4, 4, 4), bool), np.diag([3.0, 3, 3, 1]))
    series, region = 100 + rng.standard_normal((6, 40, 64)), 1 + (np.arange(64) >= 32)
    series[:, 20:, :32] += 2 * rng.standard_normal((20, 32))
    rows = [
        {"subject": n, "condition": "film", "path": grid.save(folder / f"{n}.nii", own, 2)}
        for n, own in enumerate(series)
    ]
    grid.save_mask(folder / "atlas.nii.gz", region)
    return write_study(folder, rows), series, region


def test_voxels_get_an_image_with_a_volume_for_each_window(voxels, tmp_path):
    table, series, _ = voxels
    results = run(table, tmp_path, window=40, step=40, draws=99)
    expected = methods.synchrony_course(series, tr=2, window=40, step=40, draws=1).course
    image = results.maps["condition-film_desc-course_stat-window"].image
    assert pytest.approx(expected, abs=0.01) == image.get_fdata().reshape(64, 2).T
    assert (results.tables["condition-film_times"].n_significant > 1).tolist() == [False, True]


def test_patterns_are_taken_within_the_regions_of_an_atlas(voxels, tmp_path):
    table, series, region = voxels
    results = run(table, tmp_path, measure="pattern", atlas=table.parent / "atlas.nii.gz", draws=99)
    expected = methods.synchrony_course(series, "pattern", regions=region - 1, draws=1).course
    assert results.tables["condition-film_course"].to_numpy()[:, 1:] == pytest.approx(
        expected, abs=0.01
    )
    passed = results.tables["condition-film_course_pfwe"].to_numpy()[:, 1:] <= 0.05
    assert passed[20:, 0].all() and not passed[:, 1].any()
    assert results.summary["conditions"]["film"]["n_significant"] == passed.sum()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": 2000}, "2000 s is longer than the run, which lasts 1800 s"),
        ({"measure": "phase", "band": (0.1, 0.3)}, "below 0.25 Hz, the Nyquist"),
        ({"behavior": "fear"}, "ratings.tsv.*fear"),
        ({"behavior": "suspense", "step": 200}, "only 9 windows have a rating"),
        ({"behavior": "suspense", "step": 60, "alpha": 0.01}, "no p below.*shorter --step"),
        ({"measure": "phase", "window": 40}, "--window is for --measure window"),
    ],
)
def test_what_does_not_fit_is_refused_before_anything_runs(settings, message, planted, tmp_path):
    with pytest.raises(InputError, match=message):
        init_dynamics_wf(planted.table, tmp_path, DynamicsSettings(**settings))


@pytest.mark.parametrize(
    ("study", "settings", "where", "mean", "n_windows"),
    [
        ("forrest", {"window": 40}, "210", 0.330393, 432),
        ("forrest", {"measure": "phase"}, "210", 0.558743, 451),
        ("sherlock", {"measure": "pattern"}, "whole pattern", 0.168203, 946),
    ],
)
def test_reference_values_come_out_of_the_command(
    study, settings, where, mean, n_windows, shared_data, tmp_path_factory
):
    output = tmp_path_factory.getbasetemp() / f"dynamics_{study}"  # measures share the cache
    results = run(
        shared_data / study / "runs.tsv", output, conditions=["part1"], draws=19, **settings
    )
    features = results.tables["condition-part1_features"]
    assert features["mean"][features["where"].astype(str) == where].item() == pytest.approx(
        mean, abs=1e-4
    )
    assert results.summary["conditions"]["part1"]["n_windows"] == n_windows
