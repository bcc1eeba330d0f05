import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy.stats import ortho_group, zscore

import natflow
from natflow.cli._main import main
from natflow.io import load_study, read_model, read_summary
from natflow.methods import SharedResponseModel, hyperalign
from natflow.settings import AlignSettings
from natflow.simulate._core import write_study
from natflow.workflows import init_align_wf
from natflow.workflows.align._demo import align_demo
from tests.affect_tables import series_row

FILM = "<b>$(a)"


def run(study, output, **options):
    natflow.run(init_align_wf(study, output, AlignSettings(**options)), "Linear", quiet=True)
    return read_summary(output)


@pytest.fixture(scope="module")
def rotated(tmp_path_factory):
    """Five subjects' rows for two films; the first lacks one, and the last is kept as new."""
    folder, rng = tmp_path_factory.mktemp("align"), np.random.default_rng(0)
    films = {FILM: rng.normal(size=(60, 8)), "b": rng.normal(size=(48, 8))}
    rows = []
    for number, rotation in enumerate(ortho_group.rvs(8, 5, rng)):
        for index, (name, film) in enumerate(films.items()):
            series = film @ rotation + 0.2 * rng.normal(size=film.shape)
            rows.append(series_row(folder, f"s{number}", index, series) | {"condition": name})
    summary = run(write_study(folder, rows[1:8]), folder / "out")
    return folder, rows, summary


def test_a_missing_film_is_filled_for_the_fit_alone(rotated):
    folder, rows, _ = rotated
    scores = [zscore(np.load(row["path"])) for row in rows[:8]]
    scores[0] = np.mean(scores[2::2], axis=0)
    rotations, template = hyperalign([np.vstack(scores[i : i + 2][::-1]) for i in (0, 2, 4, 6)])
    model = read_model(folder / "out")
    np.testing.assert_allclose(
        np.vstack([model.template["b"], model.template[FILM]]), template, atol=1e-4
    )
    np.testing.assert_allclose(model.transforms["s0"].rotations[0], rotations[0], atol=1e-4)
    saved = load_study(folder / "out" / "aligned" / "runs.tsv")
    assert len(saved.runs) == 7 and saved.simulated and saved.runs[0].tr == 2
    np.testing.assert_allclose(np.load(saved.runs[0].path), scores[1] @ rotations[0], atol=1e-4)
    report = (folder / "out" / "report.html").read_text()
    assert "is missing for s0" in report and FILM not in report


def test_without_a_spare_condition_second_halves_check_a_fit_on_the_first(rotated):
    found = rotated[2]["segment_accuracy"]
    assert found["conditions"]["b"]["chance"] == 1 / 4
    assert found["aligned"] > 0.9 and found["unaligned"] < 0.6


def test_the_command_line_aligns_a_new_subject_as_python_does(rotated, tmp_path, capsys):
    folder, rows, _ = rotated
    arguments = ["-o", tmp_path / "out", "--model", folder / "out", "--plugin", "Linear"]
    assert main(["align", write_study(tmp_path, rows[8:]), *arguments, "--fit", FILM]) == 0
    model, (first, second) = read_model(folder / "out"), (np.load(r["path"]) for r in rows[8:])
    expected = model.project(second, model.align({FILM: first}))
    written = np.load(tmp_path / "out" / "aligned" / "sub-s4_condition-b_desc-aligned_bold.npy")
    np.testing.assert_allclose(written, expected, atol=1e-5)
    assert np.corrcoef(written.ravel(), model.template["b"].ravel())[0, 1] > 0.85
    assert read_summary(tmp_path / "out")["template_r"]["s4"] > 0.7
    assert main(["align", write_study(tmp_path, [rows[9] | {"stop": 40}]), *arguments]) == 2
    assert "has 40 volumes here, but 48" in capsys.readouterr().err


def test_a_shared_response_model_is_saved_as_the_estimator_fits_it(rotated, tmp_path):
    rows, out = rotated[1], tmp_path / "out"
    summary = run(write_study(tmp_path, rows[:8]), out, fit=[FILM], method="srm", components=5)
    first, second = ([np.load(row["path"]) for row in rows[part::2]] for part in (0, 1))
    expected = SharedResponseModel(5).fit(first[:4])
    assert summary["segment_accuracy"]["aligned"] == pytest.approx(expected.score(second[:4]))
    saved = load_study(out / "aligned" / "components.tsv").runs_of("b")
    found = [np.load(own.path) for own in saved]
    np.testing.assert_allclose(found, expected.transform(second[:4]), atol=1e-3)
    model, new = read_model(out), expected.align(first[4]).apply(zscore(second[4]))
    np.testing.assert_allclose(
        model.project(second[4], model.align({FILM: first[4]})), new, atol=1e-3
    )
    assert (
        np.corrcoef(new.ravel(), model.project(second[0], model.transforms["s0"]).ravel())[0, 1]
        > 0.9
    )
    with np.load(out / "model.npz") as stored:
        assert json.loads(stored["about"].tobytes())["format_version"] == 2
    assert "Chen et al., 2015" in (out / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "srm", "components": 9}, "too many for the 8 features; set --components"),
        ({"method": "srm", "fit": ["b"]}, "50 components are too many for the 48 volumes"),
        ({"method": "srm", "max_region": 20}, "do not fit into regions of 20"),
        ({"components": 3}, "--components needs --method srm"),
    ],
)
def test_too_many_components_are_refused_before_anything_runs(rotated, tmp_path, options, cause):
    with pytest.raises(natflow.InputError, match=cause):
        init_align_wf(write_study(tmp_path, rotated[1]), tmp_path / "out", AlignSettings(**options))


def test_a_study_of_fitted_runs_is_refused_by_other_commands(rotated, tmp_path, capsys):
    assert main(["isc", rotated[0] / "out" / "aligned" / "runs.tsv", "-o", tmp_path]) == 2
    assert "the alignment was fitted on these volumes" in capsys.readouterr().err


def test_a_condition_that_overlaps_the_fit_counts_as_fitted(rotated, tmp_path):
    spans = {"early": (0, 20), "middle": (19, 40), "late": (40, 60)}
    rows = [
        row | {"condition": name, "start": start, "stop": stop}
        for row in rotated[1][:6:2]
        for name, (start, stop) in spans.items()
    ]
    workflow = init_align_wf(
        write_study(tmp_path, rows), tmp_path / "o", AlignSettings(fit=["early"])
    )
    assert workflow.get_node("write_aligned").inputs.fitted_on == ["early", "middle"]
    assert workflow.get_node("write_aligned").inputs.adjoining == ["late"]
    assert set(workflow.get_node("match_segments").inputs.films) == {"late"}


@pytest.mark.parametrize(
    ("change", "fit", "cause"),
    [
        ({"stop": 50}, [FILM], "gives 50 volumes, but other runs"),
        ({"condition": "c"}, [FILM], "s0 has no run of"),
        ({}, ["part9"], "no condition 'part9' for --fit"),
    ],
)
def test_a_faulty_study_is_refused(rotated, tmp_path, change, fit, cause):
    rows = rotated[1]
    with pytest.raises(natflow.InputError, match=cause):
        run(write_study(tmp_path, [rows[0] | change, *rows[1:]]), tmp_path / "out", fit=fit)


def test_a_flat_run_is_refused(rotated, tmp_path):
    flat = series_row(tmp_path, "flat", "b", np.ones((48, 8)))
    with pytest.raises(natflow.InputError, match="flat: the run of 'b' is flat"):
        run(write_study(tmp_path, [*rotated[1][1::2], flat]), tmp_path / "out")


def test_the_demo_recovers_its_planted_patterns_and_writes_images(tmp_path):
    demo = align_demo(tmp_path / "study", 0)
    natflow.run(init_align_wf(demo.study, tmp_path / "out", demo.settings), "Linear", quiet=True)
    assert [score.passed for score in demo.score(tmp_path / "out")] == [True, True]
    model, mask = read_model(tmp_path / "out"), nib.load(demo.settings.mask).get_fdata() > 0
    source = tmp_path / "study" / "sub-03_task-part2_bold.nii.gz"
    written = tmp_path / "out" / "aligned" / "sub-03_condition-part2_desc-aligned_bold.nii.gz"
    before, after = (nib.load(path).get_fdata()[mask].T for path in (source, written))
    np.testing.assert_allclose(after, model.project(before, model.transforms["sub-03"]), atol=1e-3)
    reduced = replace(demo.settings, method="srm", components=12, save_series=False)
    natflow.run(init_align_wf(demo.study, tmp_path / "out", reduced), "Linear", quiet=True)
    assert [score.passed for score in demo.score(tmp_path / "out")] == [True, True]


def test_sherlock_reaches_the_reference(shared_data, tmp_path):
    summary = run(shared_data / "sherlock" / "runs.tsv", tmp_path, fit=["part1"], save_series=False)
    assert summary["segment_accuracy"]["unaligned"] == pytest.approx(0.089, abs=5e-4)
    assert summary["segment_accuracy"]["aligned"] == pytest.approx(0.172, abs=2e-3)
