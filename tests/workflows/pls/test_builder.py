import html

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import natflow
from natflow import InputError, nodes
from natflow.io import load_study, read_summary
from natflow.io._outputs import file_label
from natflow.io._surface_files import read_hemispheres
from natflow.methods import condition_pls, inter_subject_pls
from natflow.methods.decomposition._pls_conditions import Condition, condition_mean
from natflow.settings import PlsSettings
from natflow.simulate import simulate_pls_study
from natflow.simulate._core import write_study
from natflow.study._ratings import run_ratings
from natflow.workflows import init_pls_wf
from natflow.workflows.pls._demo import read_surface_map, score_pls_study
from natflow.workflows.pls._design import comparison
from natflow.workflows.pls._settings import draw_count

QUICK = {"draws": 199, "bootstraps": 200, "splits": 40}
MARKED_UP = "<b>$a</b>"


def run(table, out, **settings):
    natflow.run(init_pls_wf(table, out, PlsSettings(**QUICK | settings)), "Linear", quiet=True)
    return read_summary(out)


@pytest.fixture(scope="module")
def surface(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surface")
    study = simulate_pls_study(folder / "study", n_subjects=8, mesh="fsaverage3")
    run(study.table, folder / "out", factors=("film", "viewing"), atlas=study.atlas, lvs=3)
    return study, folder / "out"


def test_three_planted_effects_come_back_as_three_lvs(surface):
    study, out = surface
    assert [score for score in score_pls_study(study, out) if not score.passed] == []
    lvs = pd.read_csv(out / "tables/lvs.tsv", sep="\t")
    assert (lvs["split_half_5"] > 0).tolist() == [True, True, True, False]
    repeat = pd.read_csv(out / "tables/design_scores.tsv", sep="\t").query("lv == 3")
    assert (repeat["low"] * repeat["high"] > 0).all()


def test_singular_values_are_those_of_plain_correlations(surface):
    study, out = surface
    loaded, means = load_study(study.table), []
    for condition in loaded.conditions:
        z = stats.zscore([read_hemispheres(r.path) for r in loaded.runs_of(condition)], axis=1)
        means.append(np.einsum("itf,jtf->ijf", z, z)[np.triu_indices(8, 1)].mean(axis=0) / 60)
    paper = [[1, 0, 1, 0], [0, 1, 1, 0], [1, 0, 0, 1], [0, 1, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0]]
    expected = np.linalg.svd(np.transpose(paper) @ means, compute_uv=False)
    np.testing.assert_allclose(read_summary(out)["singular_values"], expected, atol=1e-4)


def test_one_call_on_arrays_gives_the_workflows_tests(surface):
    study, out = surface
    loaded, results = load_study(study.table), natflow.load_results(out)
    series = {c: [read_hemispheres(r.path) for r in loaded.runs_of(c)] for c in loaded.conditions}
    contrasts = results.tables["contrasts"].drop(columns="condition")
    pls = inter_subject_pls(series, contrasts, tr=2, **QUICK)
    for name in ("p", "split_half_5", "stretch_p"):
        np.testing.assert_allclose(getattr(pls, name), results.tables["lvs"][name], atol=1e-3)
    assert pls.holds().tolist() == results.summary["holds"]
    written = read_surface_map(out, "lv-2_stat-pseudoz")
    np.testing.assert_allclose(pls.pseudo_z[1], written, atol=0.01)


def test_later_lvs_are_worded_as_about_these_clips_and_their_colours_truly(surface):
    _, out = surface
    headline, report = read_summary(out)["headline"], (out / "report.html").read_text()
    assert "For these clips, LVs 2 and 3 set the conditions apart" in headline
    assert "Over stretches of the stimuli, LV 2 holds" in headline
    assert "only what LV 1 leaves unexplained" in report
    scores = pd.read_csv(out / "tables/design_scores.tsv", sep="\t").query("lv == 2")
    means = [read_surface_map(out, f"condition-{file_label(c)}_stat-isc") for c in scores.condition]
    colours = np.sign(read_surface_map(out, "lv-2_desc-significant_stat-pseudoz"))
    assert (np.sign(scores["score"].to_numpy() @ means) == colours)[colours != 0].all()


def test_as_many_draws_as_the_threshold_needs():
    given = [{}, {"alpha": 0.005}, {"as_published": True}, {"alpha": 0.005, "draws": 99}]
    assert [draw_count(PlsSettings(**each)) for each in given] == [1000, 10_000, 10_000, 99]


def test_clusters_are_measured_and_named_and_the_univariate_map_agrees(surface):
    study, out = surface
    clusters = pd.read_csv(out / "tables/lv-2_clusters.tsv", sep="\t")
    assert (clusters["size"] >= 400).all() and set(clusters["unit"]) == {"mm2"}
    assert clusters["label"][:4].str.contains("more in film").all()
    found = np.sign(read_surface_map(out, "isc-contrast_desc-significant_stat-t"))
    planted = study.networks["repeat"]
    assert np.mean(found[planted != 0] == planted[planted != 0]) > 0.5
    assert "first minus second" in (out / "report.html").read_text()


@pytest.fixture
def parcels(tmp_path):
    """Parcels 0 to 3 follow a rating that is shared, has a gap, and is given every 4 s.

    One subject lacks parcel 0.
    """
    rng, rows = np.random.default_rng(0), []
    for index, (condition, length) in enumerate({MARKED_UP: 80, "b": 100}.items()):
        hertz = rng.uniform(0.01, 0.1, 20)
        felt = np.sin(2 * np.pi * np.arange(length)[:, None] * hertz + np.arange(20)).sum(axis=1)
        ratings = pd.DataFrame({"onset": np.arange(length), "fun": felt, "flat": 1})[::4].copy()
        ratings.loc[20:28, "fun"] = np.nan
        ratings.to_csv(tmp_path / f"ratings{index}.csv", index=False)
        for subject in range(6 - index):
            series = rng.normal(size=(length, 12))
            series[:, :4] += felt[:, None] / 3
            series[:, 11] = 0
            series[:, 0] *= np.nan if subject == 1 else 1
            np.save(path := tmp_path / f"{index}_{subject}.npy", series)
            rated = {"tr": 1, "ratings": f"ratings{index}.csv"}
            rows.append({"subject": subject, "condition": condition, "path": path, **rated})
    return write_study(tmp_path, rows)


def test_behavioural_pls_with_a_contrast_table(parcels, tmp_path):
    (table := tmp_path / "c.csv").write_text(f"condition,=mean\nb,1\n{MARKED_UP},1\n")
    out = tmp_path / "out"
    summary = run(parcels, out, behavior="fun", contrast_table=table, uncorrected=0.4)
    assert summary["explained"] == [1] and summary["p_values"][0] <= 0.05
    assert summary["conditions"]["b"] == {"n_subjects": 5, "design_scores": [1]}
    for stem in ("lv-1", "glm-mean", "isc-mean"):
        found = pd.read_csv(out / f"tables/{stem}_clusters.tsv", sep="\t")["peak_feature"]
        assert set(found[:4]) == {0, 1, 2, 3}
    effect = pd.read_csv(next(out.glob("maps/glm-mean_stat-effect*.tsv")), sep="\t")["value"]
    np.testing.assert_allclose(effect[:11], [1] * 4 + [0] * 7, atol=0.25)
    assert any("over stretches" in notice for notice in summary["notices"])
    t, lenient = (
        pd.read_csv(next(out.glob(f"maps/glm-contrast_{stem}*.tsv")), sep="\t")["value"][1:11]
        for stem in ("stat-t", "desc-uncorrected")
    )
    assert lenient.tolist() == t.where(abs(t) > stats.t.isf(0.2, 5), 0).tolist()
    assert 0 < np.count_nonzero(lenient) < 10
    assert any("Left out 1 parcel" in notice for notice in summary["notices"])
    report = (out / "report.html").read_text()
    assert MARKED_UP not in report and html.escape(MARKED_UP) in report
    assert "'=mean" in (out / "tables/contrasts.tsv").read_text()


def test_every_problem_is_named_at_once(parcels, tmp_path):
    (table := tmp_path / "c.csv").write_text("condition,mean\nb,1\n")
    (tmp_path / "ratings1.csv").write_text("onset,flat\n0,1\n4,2\n8,1\n")
    settings = PlsSettings(behavior="flat", contrast_table=table, contrast=("b", "x"))
    with pytest.raises(InputError) as error:
        init_pls_wf(parcels, tmp_path / "out", settings)
    causes = ["are constant", "do not cover the run", "does not fit the conditions", "choose two"]
    assert len(error.value.problems) == 4
    assert all(map(str.__contains__, error.value.problems, causes))
    with pytest.raises(InputError, match=r"no column 'fn'.*1 more"):
        init_pls_wf(parcels, tmp_path / "out", PlsSettings(behavior="fn"))


@pytest.mark.parametrize(
    "settings", [{"hrf": True}, {"factors": "a", "contrast_table": "c"}, {"contrast": ("a", "a")}]
)
def test_conflicting_settings_are_refused(settings):
    with pytest.raises(InputError):
        PlsSettings(**settings)


def test_the_univariate_contrast_takes_levels_or_conditions(surface):
    study = load_study(surface[0].table)

    def weights(*contrast):
        settings = PlsSettings(factors=("film", "viewing"), contrast=contrast)
        return comparison(study, settings).weights

    assert weights("film3", "film1") == [-0.5, -0.5, 0, 0, 0.5, 0.5]
    assert weights("film1_first", "film2_first") == [1, 0, -1, 0, 0, 0]


def test_the_published_null_is_announced_and_no_null_depends_on_a_threshold(surface, tmp_path):
    def build(**settings):
        workflow = init_pls_wf(surface[0].table, tmp_path, PlsSettings(**settings))
        names = sorted(name for name in workflow.list_node_names() if name.startswith("null_"))
        return workflow, [workflow.get_node(name).inputs.get_hashval()[1] for name in names]

    workflow, chunks = build(as_published=True)
    assert len(chunks) > 1
    assert "will take about" in workflow.announcements[0]
    assert f"{len(chunks)} chunks" in workflow.announcements[0]
    assert build()[1] == build(fdr=0.01, alpha=0.1, factors=("film", "viewing"))[1]


@pytest.mark.parametrize("as_published", [False, True])
def test_results_do_not_depend_on_the_chunks(tmp_path, as_published):
    rng = np.random.default_rng(0)
    series = [str(tmp_path / f"{i}.npy") for i in range(8)]
    for path in series:
        np.save(path, rng.normal(size=(12, 600)).astype(np.float32))
    runs = {"series": series, "subjects": list("abcdabcd"), "conditions": list("xxxxyyyy")}

    def outputs(node):
        node.base_dir = tmp_path
        return node.run().outputs

    means = [
        outputs(nodes.pls_condition_mean(name=f"mean{i}", series=series[i : i + 4])).mean
        for i in (0, 4)
    ]
    lvs = outputs(nodes.pls_svd(means=means, conditions=["x", "y"])).lvs

    def results(n):
        chunks = [{"chunk": i, "n_chunks": n, **runs} for i in reversed(range(n))]
        nulls = [
            outputs(nodes.pls_null(name=f"n{n}{i}", draws=450, as_published=as_published, **c)).null
            for i, c in enumerate(chunks)
        ]
        samples = [
            outputs(nodes.pls_bootstrap(name=f"b{n}{i}", lvs=lvs, bootstraps=50, **c)).samples
            for i, c in enumerate(chunks)
        ]
        joined = outputs(nodes.pls_inference(name=f"i{n}", lvs=lvs, nulls=nulls, samples=samples))
        tables = [pd.read_csv(path, sep="\t") for path in (joined.lv_table, joined.design_scores)]
        return *tables, pd.DataFrame(np.load(joined.brain_lvs)["pseudo_z"])

    for whole, chunked in zip(results(1), results(4), strict=True):
        pd.testing.assert_frame_equal(whole, chunked)


@pytest.mark.parametrize(
    ("table", "column", "reference"),
    [
        ("runs.tsv", None, [3.207657, 0.590014, 0.057466]),
        ("films.tsv", "engagement", [0.250546, 0.156042]),
    ],
)
def test_reference_singular_values_of_the_song_data(shared_data, table, column, reference):
    study, means = load_study(shared_data / "song" / table), []
    for runs in map(study.runs_of, study.conditions):
        series = [np.load(run.path) for run in runs]
        ratings = column and [run_ratings(run, column) for run in runs]
        means.append(condition_mean(Condition(series, np.arange(len(runs)), ratings)))
    np.testing.assert_allclose(condition_pls(means).singular, reference, atol=1e-5)
