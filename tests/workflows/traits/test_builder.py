from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import natflow
from natflow import InputError, methods, nodes
from natflow.settings import TraitsSettings
from natflow.simulate import simulate_traits_study
from natflow.simulate._core import brain_grid
from natflow.study._memory import on_disk
from natflow.workflows import init_traits_wf
from natflow.workflows.traits._builder import _n_orders

SUBJECTS = [f"sub-{n:02}" for n in range(1, 15)]
SCORES = np.arange(14.0)
HOSTILE = "<b>$x$ ../é"


def run(study, output, **settings):
    natflow.run(init_traits_wf(study, output, TraitsSettings(**settings)), "Linear", quiet=True)
    return natflow.load_results(output)


@pytest.fixture(scope="module")
def series():
    """Feature 0 follows the film more closely in those who score higher."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((14, 100, 4)).astype(np.float32)
    values[:, :, 0] += SCORES[:, None] / 6 * rng.standard_normal(100)
    return values


@pytest.fixture(scope="module")
def tables(series, tmp_path_factory):
    folder = tmp_path_factory.mktemp("traits")
    people = {"id": SUBJECTS, HOSTILE: [np.nan, *SCORES[1:]], "sex": list("FM" * 7), "same": 1}
    pd.DataFrame(people).assign(empty=np.nan)[::-1].to_csv(folder / "people.csv", index=False)
    # Rows and columns are each in an order of their own, and the names are spelled otherwise.
    pairs = pd.DataFrame(np.add.outer(SCORES, SCORES), range(1, 15), range(1, 15))
    pairs.iloc[::-1, np.roll(range(14), 3)].to_csv(folder / "pairs.csv")
    pairs.to_csv(folder / "unnamed.csv", index=False, header=False)
    on_disk({"film": series}, folder)
    return folder


def test_scores_covariates_and_pairs_reach_the_method_in_the_subjects_order(
    series, tables, tmp_path
):
    results = run(
        tables / "arrays.tsv",
        tmp_path,
        participants=tables / "people.csv",
        scores=[HOSTILE],
        covariates=["sex"],
        pairs=tables / "pairs.csv",
        permutations=199,
    )
    film, sex = results.summary["conditions"]["film"], np.arange(14) % 2
    for found, first in ((film["scores"][HOSTILE]["mean"], 1), (film["pairs"], 0)):
        expected = methods.trait_test(
            series[first:], SCORES[first:], "mean", covariates=sex[first:]
        )
        assert found["max_r"] == pytest.approx(expected.r.max(), abs=1e-5)
        assert (found["n_subjects"], found["n_significant"]) == (14 - first, 1)
    assert [row["what"] for row in results.summary["excluded"]] == [
        f"sub-01, from the tests of {HOSTILE}"
    ]
    assert "over people, not over stimuli" in results.headline and "sex" in results.methods
    assert "<b>$x" not in results.report.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "name what to relate ISC to.*same"),
        ({"scores": ["same"]}, "people.csv, column 'same'.*constant"),
        ({"scores": ["empty"]}, "column 'empty'.*only 0 subjects"),
        ({"scores": ["age"]}, "people.csv.*age"),
        ({"scores": [HOSTILE], "covariates": ["same"]}, "covariate 'same' is constant"),
        ({"scores": ["same"], "participants": None}, "pass --participants"),
        ({"pairs": "unnamed.csv"}, "unnamed.csv: needs each subject's name"),
    ],
)
def test_bad_scores_are_refused_before_anything_runs(
    settings, message, tables, tmp_path, monkeypatch
):
    monkeypatch.chdir(tables)
    chosen = TraitsSettings(**{"participants": "people.csv"} | settings)
    with pytest.raises(InputError, match=message):
        init_traits_wf("arrays.tsv", tmp_path, chosen)


def test_the_node_takes_a_column_or_names_in_a_flow(series, tables, tmp_path):
    flow = natflow.Flow(tables / "arrays.tsv", tmp_path, participants=tables / "people.csv")
    odd = {subject: n % 2 for n, subject in reversed(list(enumerate(SUBJECTS)))}
    test = nodes.trait_test(score=HOSTILE, model="mean", draws=99)
    flow.add(test, series=flow.runs, covariates=odd)
    expected = methods.trait_test(
        series[1:], SCORES[1:], "mean", covariates=SCORES[1:] % 2, draws=99
    )
    found = flow.run("Linear", quiet=True)["trait_test"]
    assert found.statistic == pytest.approx(expected.r, abs=1e-5)
    assert found.p == pytest.approx(expected.p) and found.significant.tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("scores", [[0, 0, 0, 0, 1], [1, 2, 2, 3, 3], [1, 2, 3, 4, 5]])
def test_tied_scores_have_fewer_orders(scores):
    assert _n_orders(np.array(scores)) == len(set(permutations(scores)))


def test_the_simulation_plants_what_it_says(tmp_path):
    study = simulate_traits_study(tmp_path, n_subjects=24, n_volumes=100, voxel_mm=16)
    series = [brain_grid(16).read(path).T for path in sorted(tmp_path.glob("sub-*.nii.gz"))]
    people = pd.read_csv(study.participants, sep="\t")
    for model in ("nearest", "mean"):
        p = methods.trait_test(series, people.empathy, model, covariates=people.motion, draws=199).p
        assert (p[study.regions[model]] <= 0.05).mean() > 0.8
        assert (p[study.regions["motion"] | study.regions["everyone"]] > 0.05).all()


def test_songs_reference_value_comes_out_of_the_command(shared_data, tmp_path):
    song, score = shared_data / "song", "Overall engagement: Documentary"
    options = {"participants": song / "traitscores.csv", "scores": [score]}
    results = run(song / "runs.tsv", tmp_path, conditions=["documentary"], **options)
    found = results.summary["conditions"]["documentary"]["scores"][score]["mean"]
    assert (found["max_r"], found["peak_feature"]) == (pytest.approx(0.618714, abs=1e-4), 135)
