import json
from dataclasses import replace
from html.parser import HTMLParser

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import natflow
from benchmarks.cases._isc_studies import synchronised
from natflow.cli._main import main
from natflow.io import read_summary
from natflow.settings import IscSettings
from natflow.simulate._core import write_study
from natflow.workflows import init_isc_wf

HOSTILE = '=<script>alert("$(x)")</script> ../é'


def run(study, output, settings):
    natflow.run(init_isc_wf(study, output, settings), "Linear", quiet=True)
    return read_summary(output)


def parcel_map(output, stem):
    return pd.read_csv(next((output / "maps").glob(f"{stem}*.tsv")), sep="\t")["value"].to_numpy()


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Parcels 0-3 are in synchrony everywhere, 4-5 in one film, 6-7 in one group; 19 is flat."""
    folder, rng, rows = tmp_path_factory.mktemp("isc"), np.random.default_rng(0), []
    for condition, n_volumes in ((HOSTILE, 150), ("plain", 180)):
        levels = np.zeros((17, 1, 20))
        levels[:, :, :4] = levels[:8, :, 6:8] = 0.6
        levels[:, :, 4:6] = 0.6 * (condition == HOSTILE)
        levels[16] = 0
        series = synchronised(rng, 17, n_volumes, 20, levels)
        series[:, :, 19] = series[3, :, 0] = 5
        for subject in range(condition == "plain", 17):
            np.save(path := folder / f"{subject}_{n_volumes}.npy", series[subject])
            group = "young" if subject < 8 else "old"
            rows.append(
                {"subject": f"={subject}", "condition": condition, "path": path, "group": group}
            )
    settings = IscSettings(contrast=(HOSTILE, "plain"), draws=100_000, flips=2000, permutations=999)
    table = write_study(folder, rows)
    return table, folder / "out", settings, run(table, folder / "out", settings)


def test_planted_effects_are_found(planted):
    _, output, _, summary = planted
    assert [c["n_significant"] for c in summary["conditions"].values()] == [8, 6]
    assert np.flatnonzero(parcel_map(output, "contrast-*significant") > 0).tolist() == [4, 5]
    assert np.flatnonzero(
        parcel_map(output, "condition-plain_groups*significant") > 0
    ).tolist() == [6, 7]
    assert np.isnan(parcel_map(output, "condition-plain_stat-p")[19])
    assert "=16" in summary["conditions"]["plain"]["outliers"]


def test_the_headline_says_what_a_contrast_generalises_over(planted):
    summary = planted[3]
    assert "In these two clips, ISC was higher" in summary["headline"]
    assert "Tested over stretches of the clips" in summary["headline"]
    assert summary["contrast"]["n_over_stretches"] == 2
    low, high = summary["conditions"]["plain"]["peak_interval"]
    assert low < summary["conditions"]["plain"]["max_isc"] < high


def test_the_report_says_what_was_left_out_and_changed(planted):
    summary = planted[3]
    left_out = [item["what"] for item in summary["excluded"]]
    assert {"=0, from the contrast", "1 parcel of plain", "=3 at 1 parcel of plain"} <= set(
        left_out
    )
    assert any("Fisher-z" in notice for notice in summary["notices"])
    assert summary["simulated"]


def test_names_stay_text(planted):
    output = planted[1]
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed((output / "report.html").read_text(encoding="utf-8"))
    assert "script" not in [tag for tag, _ in tags]
    assert f"ISC: {HOSTILE}" in texts
    assert all(found["src"].startswith("data:") for tag, found in tags if tag == "img")
    assert "\n=" not in (output / "tables" / "condition-plain_subjects.tsv").read_text()
    assert " =<script" not in (output / "methods.md").read_text(encoding="utf-8")


def test_the_saved_settings_rerun_the_same_analysis_from_the_cache(planted):
    _, output, _, summary = planted
    assert (
        main(["isc", "--config", output / "settings.toml", "-o", output, "--plugin", "Linear"]) == 0
    )
    assert read_summary(output) == summary | {
        "nodes": {"run": 0, "cached": summary["nodes"]["run"]}
    }


def test_the_published_tests_and_too_few_draws_come_with_warnings(planted, tmp_path):
    table, _, settings, _ = planted
    changed = replace(
        settings, as_published=True, draws=100, bootstraps=0, summary="median", leave_one_out=True
    )
    summary = run(table, tmp_path, changed)
    assert "uncalibrated" in summary["headline"]
    assert any("nothing can reach q = 0.001" in notice for notice in summary["notices"])
    series = [np.load(path) for path in table.parent.glob("*_180.npy")]
    expected = natflow.methods.isc(series, leave_one_out=True, summary="median")
    np.testing.assert_allclose(
        parcel_map(tmp_path, "condition-plain_stat-isc"), expected, atol=1e-6
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"band_edges": (0.1, 0.3)}, "0.3 Hz is above the Nyquist frequency, 0.25 Hz"),
        ({"band_edges": (0.1, 0.101)}, "too narrow for 150 volumes"),
        ({"band_edges": (0.2, 0.1)}, "two or more rising frequencies"),
        ({"lags": 32}, "more than a tenth of the 150 volumes; give at most 30 s"),
        ({"lags": 1}, "shorter than one volume"),
        ({"lags": 4, "tr": None}, "has no TR"),
    ],
)
def test_impossible_bands_and_lags_are_refused_before_anything_runs(
    planted, tmp_path, changes, message
):
    with pytest.raises(natflow.InputError, match=message):
        init_isc_wf(planted[0], tmp_path, IscSettings(**{"tr": 2} | changes))


def test_planted_bands_delays_and_a_late_start_are_reported(tmp_path):
    """Parcels 0-9 are in step, 10-11 in a fast wave alone, and 12-13 at each person's delay."""
    rng, n = np.random.default_rng(1), 200
    series, course = rng.normal(size=(8, n, 20)), rng.normal(size=(n + 20, 20))
    fast = signal.sosfiltfilt(signal.butter(8, 0.6, "high", output="sos"), course, axis=0)
    for delay, own in enumerate(series):
        start = 10 + 3 * (delay == 7)
        own[:, :10] += course[start : start + n, :10]
        own[:, 10:12] += fast[start : start + n, 10:12]
        own[:, 12:14] += course[delay : delay + n, 12:14]
    settings = IscSettings(tr=2, band_edges=(0, 0.1, 0.25), lags=14, fdr=0.01)
    summary = run({"film": series}, tmp_path, settings)
    film, maps = summary["conditions"]["film"], tmp_path / "maps"
    bands = pd.read_csv(next(maps.glob("*bands_desc-significant*")), sep="\t").to_numpy()[:, 1:]
    assert [band["n_significant"] for band in film["bands"]] == (bands != 0).sum(axis=0).tolist()
    bands[12:14] = 0  # slow waves do agree across short delays
    assert [np.flatnonzero(band).tolist() for band in bands.T] == [[*range(10)], [*range(12)]]
    assert np.flatnonzero(parcel_map(tmp_path, "*lags_desc-significant")).tolist() == [*range(14)]
    assert (film["n_significant"], film["lags"]["n_only_with_lags"]) == (12, 2)
    (late,) = film["mistimed"].values()
    assert late["lag_seconds"] == pytest.approx(-6, abs=0.3)
    assert any("8, 3.0 volumes (6.0 s) late" in notice for notice in summary["notices"])
    assert film["null_draws"] == 100_000
    assert "(100,000 null values" in (tmp_path / "methods.md").read_text(encoding="utf-8")


def test_song_matches_the_reference_values(shared_data, tmp_path):
    summary = run(
        shared_data / "song" / "runs.tsv",
        tmp_path,
        IscSettings(draws=200_000, fdr=0.05, bootstraps=0),
    )
    keys = ("n_subjects", "max_isc", "peak_feature", "mean_isc", "n_significant")
    for name, expected in {
        "sitcom": (26, 0.522020, 15, 0.169594, 200),
        "documentary": (27, 0.475981, 15, 0.083941, 200),
        "rest": (27, 0.013426, 76, 0.000589, 0),
    }.items():
        assert [summary["conditions"][name][key] for key in keys] == pytest.approx(
            expected, abs=1e-5
        )


def test_sherlock_matches_the_reference_values(shared_data, tmp_path):
    settings = IscSettings(contrast=("part1", "part2"), draws=50_000, flips=500, bootstraps=0)
    summary = run(shared_data / "sherlock" / "runs.tsv", tmp_path, settings)
    for name, peak, place, mean in (
        ("part1", 0.245419, (3, -54, 39), 0.171680),
        ("part2", 0.263380, (0, -60, 27), 0.200030),
    ):
        found = summary["conditions"][name]
        assert (found["max_isc"], found["mean_isc"]) == pytest.approx((peak, mean), abs=1e-5)
        image = nib.load(next((tmp_path / "maps").glob(f"condition-{name}_stat-isc*")))
        voxel = np.unravel_index(np.nanargmax(image.get_fdata()), image.shape)
        assert tuple(nib.affines.apply_affine(image.affine, voxel)) == place
    assert (
        json.loads((tmp_path / "dataset_description.json").read_text())["DatasetType"]
        == "derivative"
    )
