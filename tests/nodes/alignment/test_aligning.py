import numpy as np
import pytest
from scipy.stats import ortho_group

import natflow
from natflow import nodes
from natflow.methods import Hyperalignment, SharedResponseModel


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    rotations = ortho_group.rvs(8, 4, rng)
    return {
        part: rng.normal(size=(80, 8)) @ rotations + 0.3 * rng.normal(size=(4, 80, 8))
        for part in ("part1", "part2")
    }


def test_a_flow_aligns_as_the_estimators_do_and_then_finds_synchrony(study, tmp_path):
    flow, aligned = natflow.Flow(study, tmp_path), {}
    for method in ("procrustes", "srm"):
        node = nodes.fit_alignment(method=method, components=3)
        model = flow.add(node, series=flow.runs.of("part1"))
        part2 = flow.runs.of("part2")
        aligned[method] = flow.each(nodes.apply_transform(), name=method, series=part2, model=model)
    flow.add(nodes.isc_test(draws=2000), series=aligned["procrustes"])
    results = flow.run("Linear", quiet=True)
    rotated, reduced = (
        model.fit(study["part1"]).transform(study["part2"])
        for model in (Hyperalignment(), SharedResponseModel(3))
    )
    np.testing.assert_allclose(results["procrustes"].series, rotated, atol=1e-3)
    np.testing.assert_allclose(results["srm"].components, reduced, atol=1e-3)
    assert results["isc_test"].significant.all()
    assert "Haxby et al., 2011" in results.report.read_text()


def test_too_many_components_are_refused(study, tmp_path):
    flow = natflow.Flow(study, tmp_path)
    flow.add(nodes.fit_alignment(method="srm", components=9), series=flow.runs.of("part1"))
    with pytest.raises(natflow.InputError, match="allow at most 8"):
        flow.run("Linear", quiet=True)
