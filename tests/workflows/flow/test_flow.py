import numpy as np
import pandas as pd
import pytest
from nipype import Function, MapNode
from nipype.algorithms.confounds import TSNR
from numpy.testing import assert_allclose
from scipy import stats

import natflow
from natflow import InputError, nodes
from tests import real_series

SERIES = np.float32(np.random.default_rng(0).normal(size=(2, 8, 60, 5)))
SERIES[0, :, :, 1] += SERIES[0, :, :, 0]
EDGES = np.array([[np.corrcoef(run.T)[np.triu_indices(5, 1)] for run in runs] for runs in SERIES])
STUDY = {"film": SERIES[0], "rest": SERIES[1]}


def run(flow):
    return flow.run("Linear", quiet=True)


def steps_run(results):
    return results.summary["nodes"]["run"]


@pytest.fixture
def flow(tmp_path):
    return natflow.Flow(STUDY, tmp_path / "out")


def test_a_test_sees_its_design_from_the_runs(tmp_path):
    rows = [
        {"subject": f"s{s}", "condition": name, "group": "ab"[s < 3], "path": STUDY[name][s]}
        for s in range(8)
        for name in ("rest", "film")
    ]
    ages = 30 + 10 * EDGES[0, :, 2]
    people = pd.DataFrame({"participant_id": [f"s{s}" for s in range(8)], "age": ages})
    people[1:].to_csv(tmp_path / "people.csv", index=False)
    flow = natflow.Flow(
        pd.DataFrame(rows[1:]), tmp_path / "out", participants=tmp_path / "people.csv"
    )
    edges = flow.each(nodes.correlation_matrix(), series=flow.runs)
    test, film = nodes.permutation_test(draws=500), edges.of("film")
    flow.add(test, name="paired", first=film, second=edges.of("rest"))
    flow.add(test, name="groups", first=film.of("a"), second=film.of("b"))
    flow.add(test, name="age", first=film, score="age")
    flow.add(test, name="pooled", first=edges.of("a"))
    results = run(flow)

    expected = {
        "paired": stats.ttest_rel(EDGES[0, 1:], EDGES[1, 1:]).statistic,
        "groups": stats.ttest_ind(EDGES[0, 3:], EDGES[0, :3], equal_var=False).statistic,
        "age": [np.corrcoef(edge, ages[1:])[0, 1] for edge in EDGES[0, 1:].T],
        "pooled": stats.ttest_1samp(EDGES[:, 3:].mean(axis=0), 0).statistic,
    }
    for name, statistic in expected.items():
        assert_allclose(results[name].statistic, statistic, rtol=1e-3, atol=1e-4)
    assert np.flatnonzero(results["paired"].significant).tolist() == [0]
    assert_allclose(
        results["correlation_matrix"].edges,
        EDGES[::-1].swapaxes(0, 1).reshape(16, -1)[1:],
        atol=1e-6,
    )
    assert results["correlation_matrix"].runs.condition[:3].tolist() == ["film", "rest", "film"]
    notices = " ".join(results.summary["notices"])
    assert "lack of one side: s0" in notices and "lack of a score: s0" in notices
    assert "between film and rest in 7 people" in results.headline


def test_a_function_is_cached_by_its_code_and_by_what_it_refers_to(tmp_path):
    def analyse(source, power):
        namespace = {"np": np, "POWER": power, "__name__": "__main__"}
        exec(source, namespace)
        flow = natflow.Flow({"film": SERIES[0, :2]}, tmp_path)
        flow.each(namespace["size"], series=flow.runs)
        return run(flow)

    source = (
        "def helper(x): return np.abs(x) ** POWER\ndef size(series): return helper(series).sum()"
    )
    assert_allclose(analyse(source, 2)["size"].out, np.sum(SERIES[0, :2] ** 2, (1, 2)), rtol=1e-5)
    assert steps_run(analyse("# a comment\n" + source, 2)) == 0
    assert_allclose(analyse(source, 1)["size"].out, np.abs(SERIES[0, :2]).sum((1, 2)), rtol=1e-5)
    changed = analyse(source.replace("np.abs(x)", "x"), 1)
    assert_allclose(changed["size"].out, SERIES[0, :2].sum((1, 2)), rtol=1e-4)


def test_functions_take_constants_and_labels_and_return_named_values_in_workers(flow):
    def describe(series, condition, weights):
        return {"mean": weights * series.mean(axis=0), "is_film": int(condition == "film")}

    described = flow.each(describe, series=flow.runs, weights=np.arange(5))
    means = described["mean"]
    gaps = flow.each(lambda a, b: a - b, name="gaps", a=means.of("film"), b=means.of("rest"))
    flow.add(np.mean, a=gaps, axis=0)
    flow.add(nodes.svd(), rows=EDGES[0])
    results = flow.run(jobs=2, quiet=True)
    expected = np.arange(5) * np.subtract(*SERIES.mean(axis=2))
    assert_allclose(results["mean"].out, expected.mean(axis=0), atol=1e-6)
    assert results["describe"].is_film.tolist() == [1] * 8 + [0] * 8
    assert_allclose(results["svd"].singular_values, np.linalg.svd(EDGES[0])[1])


def test_more_steps_can_follow_a_run_and_tangent_finds_its_reference(flow):
    from nilearn.connectome import ConnectivityMeasure

    edges = flow.each(nodes.correlation_matrix(kind="tangent"), series=flow.runs.of("film"))
    expected = ConnectivityMeasure(kind="tangent").fit_transform(list(SERIES[0]))
    assert_allclose(run(flow)["correlation_matrix"].matrix, expected, atol=1e-4)
    flow.add(nodes.kmeans(k=2), rows=edges)
    flow.add(nodes.kmeans(k=3), rows=flow.runs.of("rest"))
    results = run(flow)
    assert len(results["kmeans"].labels) == 8 and len(results["kmeans_2"].labels) == 480
    assert steps_run(run(flow)) == 0


MISTAKES = {
    "has no input 'serie'; did you mean 'series'": lambda f: f.each(nodes.clean(), serie=f.runs),
    "has no input 'compnents'": lambda f: nodes.svd(compnents=3),
    "'k' needs a whole number from 1, but got 0": lambda f: nodes.kmeans(k=0),
    "'k' is not given; it needs a whole number": lambda f: f.add(nodes.kmeans(), rows=f.runs),
    "'kind' needs one of 'correlation'": lambda f: nodes.correlation_matrix(kind="pearson"),
    "'series' needs a time x feature series, but got 16 of them; use flow.each": lambda f: f.add(
        nodes.clean(), series=f.runs
    ),
    "'in_file' is not given": lambda f: f.add(TSNR()),
    "has no output 'edge'": lambda f: f.each(nodes.correlation_matrix(), series=f.runs)["edge"],
    "'movie' is no condition, group or subject; the conditions are film": lambda f: f.runs.of(
        "movie"
    ),
    "'series' needs the runs of one condition": lambda f: f.add(nodes.isc_test(), series=f.runs),
    "the input 'y' is not given": lambda f: f.each(lambda x, y: x, x=f.runs),
    "needs an input with a value for each run": lambda f: f.each(nodes.svd(), rows=EDGES[0]),
    "needs Flow.participants=FILE": lambda f: f.add(
        nodes.permutation_test(score="a"), first=f.runs
    ),
    "has no setting 'detrnd'": lambda f: natflow.Flow(STUDY, "out", detrnd=2),
    "without subjects' names": lambda f: f.add(
        nodes.permutation_test(), first=f.runs, score=pd.Series(range(8))
    ),
    "in place of a list": lambda f: f.add(nodes.svd(), rows=[f.runs.of("film"), f.runs.of("rest")]),
    "has no steps": lambda f: f.run(),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_wrong_connection_is_named_at_once(flow, message):
    with pytest.raises(InputError, match=message):
        MISTAKES[message](flow)


def test_a_wrong_shape_is_named_with_what_the_step_needs(tmp_path):
    flow = natflow.Flow({"film": SERIES[0, :3]}, tmp_path)
    edges = flow.each(nodes.correlation_matrix(), series=flow.runs)
    flow.add(nodes.isc_test(), series=edges)
    flow.add(nodes.permutation_test(), first=flow.runs)
    flow.add(nodes.write_map(), values=edges[0])
    flow.add(nodes.svd(), rows=flow.space)
    with pytest.raises(InputError) as caught:
        run(flow)
    for sentence in (
        "isc_test: the input 'series' needs a time x feature series, but got one row of 10 values",
        "permutation_test: the input 'first' needs one row of values for each run",
        "the input 'space' has 5 features (from define_space), but needs the 10 of 'values'",
        "svd: the input 'rows' needs one row of values, or rows x features, but got the file space",
    ):
        assert sentence in str(caught.value)


def test_too_many_features_are_refused_before_anything_runs(tmp_path):
    flow = natflow.Flow({"film": np.ones((1, 5, 5001))}, tmp_path)
    with pytest.raises(InputError, match="5,001 features, but may have at most 5,000"):
        flow.each(nodes.correlation_matrix(), series=flow.runs)


def test_arrays_of_unclear_order_or_ownership_are_refused(tmp_path):
    walks = np.random.default_rng(0).normal(size=(100, 30, 6)).cumsum(axis=0)
    with pytest.raises(InputError, match=r"'film'.*moveaxis"):
        natflow.Flow({"film": walks}, tmp_path)
    with pytest.raises(InputError, match="who is who"):
        natflow.Flow({"film": SERIES[0], "rest": SERIES[1, 1:]}, tmp_path)
    assert natflow.load_study({"film": {"ann": SERIES[0, 0]}}).subjects == ("ann",)


@pytest.mark.parametrize("artefact", ["drift", "transient"])
def test_a_shared_artefact_is_removed_and_told_unless_the_user_says_no(
    shared_data, tmp_path, artefact
):
    rest = real_series.rest(shared_data, rng := np.random.default_rng(0))
    drift = real_series.drifts(shared_data, rng, rest.shape)
    study = {"rest": rest + (drift if artefact == "drift" else real_series.fading(150))}

    def analyse(**options):
        flow = natflow.Flow(study, tmp_path, **options)
        flow.add(nodes.isc_test(fdr=0.001), series=flow.runs)
        results = run(flow)
        assert artefact in results.summary["notices"][0] and artefact in results.methods
        return results["isc_test"].significant.sum(), results.summary["notices"][0]

    assert analyse()[0] == 0
    found, notice = analyse(detrend=0, startup=0)
    assert found > 0 and "p-values may be too small" in notice


def test_a_function_gets_the_tr_sees_its_file_change_and_may_return_a_number(tmp_path):
    def level(series, group, file, tr=99.0):
        return series.mean() * tr + np.loadtxt(file) + (group is not None)

    for offset in (1, 2):
        np.savetxt(file := tmp_path / "offset.txt", [offset])
        flow = natflow.Flow({"film": SERIES[0, :4]}, tmp_path / "out", tr=1.5)
        levels = flow.each(level, series=flow.runs, file=file)
        flow.add(nodes.permutation_test(draws=20), first=levels)
        expected = 1.5 * SERIES[0, :4].mean() + offset
        assert_allclose(run(flow)["permutation_test"].effect, [expected], rtol=1e-6)


def test_nipypes_map_and_function_nodes_keep_their_arrays_and_bands_are_reported(tmp_path):
    source = "def mean(file):\n    import numpy\n    return numpy.load(file).mean(axis=0)"
    mean = Function(["file"], ["mean"])
    mean.inputs.function_str = source
    flow = natflow.Flow({"film": SERIES[0] + SERIES[1, 0]}, tmp_path, tr=2)
    flow.add(MapNode(mean, iterfield=["file"], name="means"), file=flow.runs)
    flow.add(nodes.band_isc(), series=flow.runs)
    workflow = flow.workflow
    assert flow.space and flow.runs[0] and workflow.get_node("publish")
    results = run(flow)
    assert_allclose(results["means"].mean, (SERIES[0] + SERIES[1, 0]).mean(axis=1), atol=1e-6)
    assert results["band_isc"].significant.any()
