from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.signal import detrend
from scipy.stats import ortho_group

import natflow
from natflow.cli._main import main
from natflow.io import load_study, read_model, read_summary
from natflow.settings import AffectSettings
from natflow.simulate._core import ar1_noise, write_study
from natflow.workflows import init_affect_wf
from natflow.workflows.affect._demo import affect_demo
from tests.affect_tables import BLOCKS, noise_rows, series_row, write_tsv


def run(study, output, settings):
    return natflow.run(init_affect_wf(study, output, settings), "Linear", quiet=True)


def table(output, name):
    return pd.read_csv(output / "tables" / f"{name}.tsv", sep="\t")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("affect")
    demo = affect_demo(folder / "study", 0)
    run(demo.study, folder / "out", replace(demo.settings, detrend=1))
    return demo, folder / "out"


def test_the_demo_finds_what_was_planted_and_nothing_in_shuffled_labels(demo):
    scores = demo[0].score(demo[1])
    assert len(scores) == 6 and [score for score in scores if not score.passed] == []


def test_most_subjects_are_significant_by_themselves_but_not_with_shuffled_labels(demo):
    found = read_summary(demo[1])["accuracy"]
    assert (
        found["arousal"]["n_significant_subjects"]
        > 7
        > 2 * found["shuffled"]["n_significant_subjects"]
    )
    assert found["arousal"]["tested_over"] == "people"
    assert "these stimuli only" in read_summary(demo[1])["headline"]


def test_meaningless_classes_of_shared_stimuli_are_decoded_but_are_no_finding(tmp_path):
    rng = np.random.default_rng(0)
    classes = {"real": [0, 1] * 8, "meaningless": rng.permutation([0, 0, 1, 1] * 4)}
    events = write_tsv(
        tmp_path / "events.tsv", {"onset": range(0, 160, 10), "duration": 10} | classes
    )
    responses = rng.normal(size=(16, 24)) + np.outer(classes["real"], rng.normal(0, 1.5, 24))
    shown = {"pictures": responses.repeat(5, axis=0), "film": rng.normal(size=(150, 24))}
    rows = []
    for subject, rotation in enumerate(ortho_group.rvs(24, 5, rng)):
        for name, response in shown.items():
            series = response @ rotation + rng.normal(0, 0.5, response.shape)
            series[:, subject] = np.nan  # each lacks a parcel
            rows.append(series_row(tmp_path, f"s{subject}", name, series))
        rows[-2]["events"] = events
    options = {"select": False, "lag": 0, "method": "srm", "components": 16, "draws": 500}
    run(write_study(tmp_path, rows), tmp_path / "out", AffectSettings(labels=[*classes], **options))
    summary = read_summary(tmp_path / "out")
    real, meaningless = summary["accuracy"].values()
    assert real["aligned"] > 0.9 and real["p_aligned"] < 0.01 and real["n_stimuli"] == 16
    assert meaningless["p_subjects"] < 0.01 and meaningless["p_aligned"] > 0.05
    assert "random groupings" in summary["headline"] and "people and stimuli" in summary["headline"]
    model, first = read_model(tmp_path / "out"), np.load(rows[0]["path"])
    said = model.decode(first, model.align({"film": np.load(rows[1]["path"])}))["real"] > 0.5
    assert model.components == 16 and np.mean(said == np.repeat(classes["real"], 5)) > 0.9


def test_the_decoder_explains_own_ratings_and_the_regions_do_not(demo):
    models = table(demo[1], "mixed_models").query("rating == 'valence'")
    aic = models.groupby("model")["aic"].first()
    assert aic["decoder"] < aic["both"] < aic["regions"]
    assert models.groupby("model").size().to_dict() == {"decoder": 3, "regions": 6, "both": 9}
    means = table(demo[1], "film_means")
    r = [
        np.corrcoef(own["decoded_arousal"], own["rated_arousal"])[0, 1]
        for _, own in means.groupby("subject")
    ]
    found = read_summary(demo[1])["film_means"]["arousal"]
    assert found["mean_z"] == pytest.approx(np.arctanh(r).mean(), abs=1e-4) and found["p"] < 0.01
    controls = table(demo[1], "controls").query("rating == 'arousal'").set_index("signal")
    assert len(controls) == 10 and controls.loc["decoder", "mean_z"] == pytest.approx(
        found["mean_z"], abs=1e-4
    )
    # Arousal raises both clusters' mean; valence raises one and lowers the other.
    valence = table(demo[1], "controls").query("rating == 'valence'").set_index("signal")
    assert controls.loc["mean activation", "p"] < 0.05 < valence.loc["mean activation", "p"]
    assert valence.loc["decoder, mean activation held constant", "p"] < 0.05
    assert controls["mean_z"][4:].abs().max() < found["mean_z"] / 2
    report = (demo[1] / "report.html").read_text()
    for part in ("Selected clusters", "unaligned", "AIC", "Decoded courses", "simulated"):
        assert part in report


def test_the_saved_model_decodes_a_new_subject_alike_from_both_interfaces(demo, tmp_path):
    new = demo[0].study.with_name("new_subject.tsv")
    assert main(["affect", new, "-o", tmp_path, "--model", demo[1], "--plugin", "Linear"]) == 0
    summary = read_summary(tmp_path)
    assert summary["accuracy"]["arousal"]["aligned"] > 0.65
    assert summary["courses"]["valence"]["r"] > 0.4 and summary["template_r"]["sub-15"] > 0.2

    model, mask = read_model(demo[1]), nib.load(demo[0].settings.mask).get_fdata() > 0
    runs = {run.condition: run for run in load_study(new).runs if run.condition != "pictures"}
    series = nib.load(runs["film01"].path).get_fdata()[mask].T
    series = detrend(series[: max(run.stop for run in runs.values())], axis=0)
    films = {name: series[run.start : run.stop] for name, run in runs.items()}
    expected = model.decode(np.vstack([*films.values()]), model.align(films, one_run=True))
    found = table(tmp_path, "decoded")["decoded_valence"]
    np.testing.assert_allclose(found, expected["valence"], atol=1e-3)


def test_a_held_out_subjects_labels_reach_their_decoding_only_as_published(tmp_path):
    rows = noise_rows(tmp_path, n_subjects=5, n_features=40)
    del rows[4]  # s1 lacks a film
    settings = AffectSettings(labels=["arousal"], select_p=0.15, draws=20)
    flipped = write_tsv(
        tmp_path / "flipped.tsv", BLOCKS.assign(arousal=BLOCKS["arousal"][::-1].array)
    )
    changed = {}
    for published in (False, True):
        decoded = []
        for events in (tmp_path / "events.tsv", flipped):
            study = write_study(tmp_path, [rows[0] | {"events": events}, *rows[1:]])
            run(study, tmp_path / "out", replace(settings, as_published=published))
            decoded.append(
                table(tmp_path / "out", "decoded").set_index("subject")["decoded_arousal"]
            )
        difference = (decoded[0] - decoded[1]).abs().groupby("subject").max()
        changed[published] = (difference > 1e-4).tolist()
        assert len(decoded[0]["s1"]) == 30
    assert changed == {False: [False, True, True, True, True], True: [True] * 5}
    report = (tmp_path / "out" / "report.html").read_text()
    assert "inflates accuracy" in report and "a is missing for s1" in report
    with pytest.raises(natflow.InputError, match="the selection is empty"):
        run(study, tmp_path / "out", replace(settings, select_p=1e-9))


def test_labels_from_a_films_ratings_find_the_rating_that_drives_it_and_no_other(tmp_path):
    rng = np.random.default_rng(0)
    ratings = dict(zip(("tension", "unrelated"), ar1_noise(rng, (600, 2), 0.7).T, strict=True))
    response = ar1_noise(rng, (600, 30), 0.7) + 0.6 * ratings["tension"][:, None]
    rows = [
        series_row(
            tmp_path, f"s{s}", "film", response[:, rng.permutation(30)] + ar1_noise(rng, (600, 30))
        )
        for s in range(4)
    ]
    path = write_tsv(tmp_path / "ratings.tsv", ratings)
    options = {"labels_from_ratings": True, "ratings": path, "lag": 0, "select_p": 0.05}
    run(write_study(tmp_path, rows), tmp_path / "out", AffectSettings(labels=[*ratings], **options))
    summary = read_summary(tmp_path / "out")
    tension, unrelated = summary["accuracy"].values()
    assert tension["aligned"] > 0.85 and tension["p_aligned"] < 0.05
    assert abs(unrelated["aligned"] - 0.5) < 0.1 and unrelated["p_aligned"] > 0.05
    assert summary["courses"]["tension"]["p"] < 0.05 < summary["courses"]["unrelated"]["p"]
    assert read_model(tmp_path / "out").trained_on == ("film",)


def test_too_many_features_are_refused_before_anything_runs(tmp_path):
    study = write_study(tmp_path, noise_rows(tmp_path, films=["a"], n_features=20_001))
    with pytest.raises(natflow.InputError, match="the limit is 20,000"):
        init_affect_wf(study, tmp_path / "out", AffectSettings(select=False))


def test_the_papers_confounds_are_removed_where_every_run_has_them(tmp_path):
    signals = dict(
        zip(("white_matter", "csf"), np.random.default_rng(0).normal(size=(2, 30)), strict=True)
    )
    confounds = write_tsv(tmp_path / "confounds.tsv", signals)
    study = write_study(tmp_path, [row | {"confounds": confounds} for row in noise_rows(tmp_path)])
    for asked, used in (((), ["white_matter"]), (["csf"], ["csf"])):
        workflow = init_affect_wf(study, tmp_path / "out", AffectSettings(denoise=asked))
        assert workflow.get_node("prepare_s0_a").inputs.denoise == used
