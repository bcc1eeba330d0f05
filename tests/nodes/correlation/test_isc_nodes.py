import numpy as np
import pytest
from scipy import stats

import natflow
from benchmarks.cases._isc_studies import synchronised
from natflow import methods, nodes
from natflow.methods.correlation import _pooled_null


@pytest.fixture
def outputs(tmp_path):
    def run(node):
        node.base_dir = str(tmp_path)
        return node.run().outputs

    return run


@pytest.fixture
def save(tmp_path):
    def write(name, array):
        np.save(path := tmp_path / f"{name}.npy", array)
        return str(path)

    return write


@pytest.mark.parametrize(("n_features", "n_chunks"), [(30, 3), (2100, 2), (17_000, 2)])
def test_chunks_of_the_null_add_up_to_the_whole(outputs, save, n_features, n_chunks):
    series = synchronised(np.random.default_rng(1), 4, 30, n_features, 0.1)
    paths = [save(subject, values) for subject, values in enumerate(series)]
    isc = outputs(nodes.isc(series=paths, keep_sample=True, num_threads=2))
    assert bool(isc.sample) == (n_features > _pooled_null.MOST_POOLED)
    if isc.sample:
        paths = [save("unread", np.zeros_like(series[0]))] * 4
    shared = {"series": paths, "observed": isc.observed, "sample": isc.sample, "n_chunks": n_chunks}
    chunks = [
        nodes.shift_null(name=f"c{i}", chunk=i, draws=20 * n_features, **shared)
        for i in range(n_chunks)
    ]
    p = np.load(outputs(nodes.pooled_p(counts=[outputs(chunk).counts for chunk in chunks])).p)
    np.testing.assert_array_equal(p, methods.shift_test(series, draws=20).p)


def test_a_t_map_gets_the_test_of_the_sum_and_a_foreign_map_is_refused(outputs, save):
    scores = 0.1 * np.random.default_rng(2).normal(size=(12, 1000))
    scores[:, :3] += 0.3
    flips = outputs(nodes.sign_flips(scores=save("scores", scores), flips=500))
    assert np.load(flips.extremes).shape == (500, 2)

    def threshold(name, statistic):
        node = nodes.family_wise_threshold(name=name, extremes=[flips.extremes])
        node.inputs.statistic = save(name, statistic)
        return np.load(outputs(node).thresholded)

    t = stats.ttest_1samp(scores, 0).statistic
    np.testing.assert_array_equal(threshold("t", t), np.where(np.arange(1000) < 3, t, 0))
    with pytest.raises(Exception, match="'statistic' is not the map whose null"):
        threshold("foreign", t[::-1])


def test_a_flow_s_nodes_match_people_and_agree_with_the_functions(tmp_path):
    rng, levels = np.random.default_rng(3), np.where(np.arange(12) < 3, 0.6, 0)
    film, rest = synchronised(rng, 10, 120, 12, levels), synchronised(rng, 10, 120, 12, 0)
    flow = natflow.Flow({"film": film, "rest": rest}, tmp_path, tr=2)
    watching, people = flow.runs.of("film"), [run.subject for run in flow.runs.of("film").runs]
    flow.add(nodes.isc_test(), series=watching)
    flow.add(
        nodes.isc_contrast(draws=999), first=watching, second=flow.runs.of("rest", *people[1:])
    )
    groups = {"first": watching.of(*people[:4]), "second": watching.of(*people[4:])}
    flow.add(nodes.isc_groups(draws=99), **groups)
    results = flow.run("Linear", quiet=True)
    assert np.flatnonzero(results["isc_test"].significant).tolist() == [0, 1, 2]
    np.testing.assert_allclose(results["isc_test"].low, methods.isc_interval(film).low, atol=1e-6)
    contrast = methods.isc_contrast(film[1:], rest[1:], draws=999)
    np.testing.assert_allclose(results["isc_contrast"].p, contrast.p)
    np.testing.assert_allclose(results["isc_contrast"].p_stretches, contrast.p_stretches)
    expected = methods.isc_groups(film[:4], film[4:], draws=99)
    np.testing.assert_allclose(results["isc_groups"].p, expected.p)
    assert (
        "In these two clips, ISC differed between film and rest at 3 of 12"
        in (results.summary["headline"])
    )
