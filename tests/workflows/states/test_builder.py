from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import natflow
from natflow._errors import InputError
from natflow.io import read_summary
from natflow.io._tables import read_result_table
from natflow.methods.clustering._state_null import group_tests, shifted_states
from natflow.methods.connectivity._isfc import reference_weights
from natflow.methods.series._cleaning import clean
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
    """The whole workflow, with a run that moved, a flat stretch and a missing score."""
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


def test_summary_agrees_with_the_sequences(output):
    summary, states = read_summary(output), read_result_table(output / "tables/states.tsv")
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
    assert len(list((output / "figures").glob("*.png"))) == 11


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
        ({"window": 480}, ["does not fit twice"]),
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


@pytest.mark.parametrize("condition", ["sitcom", "rest"])
def test_real_viewers_share_states_during_a_film_and_not_at_rest(shared_data, condition):
    paths = sorted(shared_data.glob(f"song/series/*_{condition}.npy"))
    series = np.stack(
        [clean(np.load(p)[:300, ::3], detrend=2, high_pass=0.05, tr=1) for p in paths]
    )
    people = np.arange(len(series))
    weights = reference_weights(people, 0 * people, people >= 0)
    labels = shifted_states(series, people, weights, range(11), window=20, step=10, k=10, seed=0)
    p = group_tests(labels[0], labels, overlap=2)["homogeneity"].p_mean
    assert (p < 0.01) if condition == "sitcom" else (p > 0.05)
