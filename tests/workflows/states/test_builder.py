from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import natflow
from natflow._errors import InputError
from natflow.io import read_summary
from natflow.io._tables import read_result_table
from natflow.methods import edge_matrix
from natflow.settings import StatesSettings
from natflow.study._loading import checked_study
from natflow.workflows import init_states_wf
from natflow.workflows.states._builder import check_states
from natflow.workflows.states._demo import score_states, simulate_states_study


def edited(path, name, change):
    table = pd.read_csv(path, sep="\t")
    changed = change(table)
    (table if changed is None else changed).to_csv(path.with_name(name), sep="\t", index=False)
    return path.with_name(name)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return simulate_states_study(folder, n_controls=5, n_patients=10, n_regions=27, rest_volumes=60)


@pytest.fixture(scope="module")
def output(study, tmp_path_factory):
    """The whole workflow, against the controls, with a run that moved, a flat one and a gap."""
    runs = study.table.parent / "runs"
    moved = edited(
        runs / "sub-02_film_2_confounds.tsv",
        "moved.tsv",
        lambda t: t.assign(framewise_displacement=1.0),
    )
    flat = np.load(runs / "sub-03_film_1.npy")
    flat[:] = 100
    np.save(runs / "flat.npy", flat)
    swaps = {
        "runs/sub-02_film_2_confounds.tsv": str(moved),
        "runs/sub-03_film_1.npy": "runs/flat.npy",
    }
    table = edited(study.table, "flawed.tsv", lambda t: t.replace(swaps))
    people = edited(
        study.participants, "gap.tsv", lambda t: t.assign(verbal=t.verbal.mask(t.index == 7))
    )
    settings = StatesSettings(
        participants=people,
        regressors=study.regressors,
        scenes=study.scenes,
        key_times=[31],
        reference="TD",
        atlas=study.atlas,
        nuisance=["iq"],
        k=range(3, 10),
        subsamples=20,
        restarts=10,
        step=10,
        draws=199,
        bootstraps=50,
        lag=0,
    )
    folder = tmp_path_factory.mktemp("out")
    natflow.run(init_states_wf(table, folder, settings), "Linear", quiet=True)
    return folder


def test_recovers_what_was_planted(study, output):
    assert [score for score in score_states(study, output, 20) if not score.passed] == []


def test_groups_are_measured_against_everyone_whoever_is_the_reference(output):
    summary = read_summary(output)
    states = read_result_table(output / "tables/states_against_everyone.tsv")
    assert "do not compare groups by eye" in " ".join(summary["notices"])
    for group, rows in states.groupby("group"):
        shares = rows.groupby("time").state.agg(lambda s: s.value_counts(normalize=True).max())
        assert summary["groups"][group]["mean_homogeneity"] == pytest.approx(shares.mean())
    assert summary["reference"] == "TD"
    differ = read_result_table(output / "tables/windows.tsv").query("metric == 'dissimilarity'")
    # The groups were planted apart in the first minute, and alike in the second.
    assert (differ.query("time <= 50").p < 0.05).all()
    assert (differ.query("70 <= time <= 110").value == 0).all()
    links = read_result_table(output / "tables/metric_correlations.tsv").set_index(
        ["course", "regressor"]
    )
    assert links.r["homogeneity, ASD", "faces"] < -0.5


def test_flaws_cost_only_what_they_touch(output):
    summary, report = read_summary(output), (output / "report.html").read_text()
    assert summary["groups"]["TD"]["n_runs"] == 9
    assert (summary["groups"]["ASD"]["n_runs"], summary["pls"]["n_subjects"]) == (20, 9)
    for text in ("100% of its frames moved", "windows of sub-03, run 1", "sub-08, from the PLS"):
        assert text in report
    assert len(list((output / "figures").glob("*.png"))) == 15


def test_the_map_of_kept_edges_and_the_key_edges_at_a_time(output):
    results = natflow.load_results(output)
    states = np.load(output / "arrays/states.npy")
    degrees = np.nansum(edge_matrix(1.0 * ~np.isnan(states[0])), axis=1)
    np.testing.assert_array_equal(results.maps["desc-keptedges_stat-degree"].values, degrees)
    key = results.tables["key_edges_at_times"].query("metric == 'homogeneity' and group == 'TD'")
    labels = results.tables["states_against_everyone"].query("time == 30 and group == 'TD'").state
    states = np.load(output / "arrays/states_against_everyone.npy")
    mean = edge_matrix(states[labels.dropna().astype(int) - 1].mean(axis=0))
    assert set(key.time) == {30}
    np.testing.assert_allclose(key.value, mean[key["first"] - 1, key.second - 1], atol=1e-5)


def test_a_bare_study_runs_what_it_can_as_published(study, tmp_path):
    def bare(table):
        chosen = table.query("group == 'TD' and condition == 'film' and run == 1")
        return chosen.drop(columns=["group", "confounds", "run"])

    settings = StatesSettings(k=4, step=10, draws=99, restarts=2, as_published=True)
    natflow.run(
        init_states_wf(edited(study.table, "bare.tsv", bare), tmp_path, settings),
        "Linear",
        quiet=True,
    )
    summary, report = read_summary(tmp_path), (tmp_path / "report.html").read_text()
    assert (summary["n_states"], list(summary["groups"])) == (4, ["all"])
    assert (tmp_path / "figures/state_matrices.png").is_file()
    for step in (
        "scrubbing",
        "edge selection",
        "consensus search",
        "dissimilarity between groups",
        "no --regressors table",
        "PLS with symptom scores",
        "for replication only",
    ):
        assert step in report


def steps(table, folder, **settings):
    return set(init_states_wf(table, folder, StatesSettings(k=4, **settings)).list_node_names())


@pytest.mark.parametrize(
    ("settings", "references", "refitted"),
    [
        ({}, 30, False),
        ({"reference": "all"}, 30, False),
        ({"reference": "ASD"}, 20, True),
        ({"as_published": True}, 10, False),
    ],
)
def test_one_group_is_the_reference_only_if_asked(study, tmp_path, settings, references, refitted):
    workflow = init_states_wf(study.table, tmp_path, StatesSettings(k=4, **settings))
    assert sum(workflow.get_node("dynamic_isfc").inputs.reference) == references
    second = workflow.get_node("isfc_against_everyone")
    assert (second is not None and all(second.inputs.reference)) == refitted


def test_the_pls_leaves_the_controls_out_though_everyone_is_the_reference(study, tmp_path):
    settings = StatesSettings(k=4, participants=study.participants, scores=["iq"])
    included = init_states_wf(study.table, tmp_path, settings).get_node("state_expression")
    assert included.inputs.included == list(study.severity)


def test_groups_that_differ_in_motion_get_a_notice(study, tmp_path):
    def notices(table):
        workflow = init_states_wf(table, tmp_path, StatesSettings(k=4))
        return workflow.get_node("report").inputs.about

    restless = edited(
        study.table.parent / "runs/sub-06_film_1_confounds.tsv",
        "restless.tsv",
        lambda t: t.assign(framewise_displacement=0.4),
    )
    table = edited(
        study.table,
        "restless.tsv",
        lambda t: t.assign(confounds=t.confounds.mask(t.group == "ASD", str(restless))),
    )
    assert "0.40 mm in ASD" in notices(table)
    assert "head motion" not in notices(study.table)


def test_scenes_are_delayed_and_must_lie_in_the_film(study, tmp_path):
    (scenes := tmp_path / "cuts.csv").write_text("Onset,scene\n0,a\n100,b\n9000,c\n")
    settings = StatesSettings(k=4, scenes=scenes)
    workflow = init_states_wf(study.table, tmp_path / "out", settings)
    assert workflow.get_node("figure_timeline").inputs.scenes == [105]
    scenes.write_text("onset\n60000\n120000\n")
    with pytest.raises(InputError, match=r"cuts\.csv: has no onset within the film's 480 s"):
        init_states_wf(study.table, tmp_path / "out", settings)


def test_rest_is_read_only_to_select_edges(study, tmp_path):
    chosen = {"conditions": ["film"], "participants": study.participants}
    assert "rest_isfc" in steps(study.table, tmp_path, nuisance=["iq"], **chosen)
    assert not any("rest" in name for name in steps(study.table, tmp_path))
    films = edited(study.table, "films.tsv", lambda t: t[t.condition == "film"])
    assert "select_edges" not in steps(films, tmp_path, nuisance=["iq"], **chosen)


def test_the_check_command_accepts_open_settings(study):
    assert checked_study(study.table, StatesSettings(), check_states).conditions == ("film", "rest")


def test_several_conditions_must_be_declared_repeats(study, tmp_path):
    table = edited(
        study.table, "two.tsv", lambda t: t.assign(condition=t.condition.mask(t.run == 2, "again"))
    )
    with pytest.raises(InputError, match="--conditions film, or pass --repeats"):
        steps(table, tmp_path)
    assert "dynamic_isfc" in steps(table, tmp_path, repeats=True)


@pytest.mark.parametrize(
    ("settings", "messages"),
    [
        ({"window": 6}, ["holds 3 volumes", "--window 10 or more"]),
        ({"window": 480, "key_times": [500]}, ["does not fit twice", "past the end of the film"]),
        (
            {"k": 900, "step": 100, "scores": ["mood"]},
            ["more states than the 150 windows", "pass --participants"],
        ),
        (
            {"reference": "td", "denoise": ["motion"]},
            ["has no group 'td'; it has TD, ASD", "'trans_x'"],
        ),
    ],
)
def test_refusals_come_together(study, tmp_path, settings, messages):
    with pytest.raises(InputError) as caught:
        init_states_wf(study.table, tmp_path, replace(StatesSettings(k=4), **settings))
    assert all(message in str(caught.value) for message in messages)


def test_a_size_past_the_memory_is_refused(tmp_path):
    for subject in range(3):
        np.save(tmp_path / f"{subject}.npy", np.zeros((40, 200_000), np.float16))
    rows = "".join(f"{subject},film,{subject}.npy,2\n" for subject in range(3))
    (tmp_path / "wide.csv").write_text("subject,condition,path,tr\n" + rows)
    with pytest.raises(InputError, match=r"200,000 regions .* GB of memory.* fewer regions"):
        init_states_wf(tmp_path / "wide.csv", tmp_path / "out", StatesSettings(k=4))
