import numpy as np
import pytest

from benchmarks.cases import _pls_studies as studies
from natflow.methods import behavioural_pls, inter_subject_pls
from natflow.methods.decomposition import _pls_inference
from natflow.methods.decomposition._pls_inference import above_chance, resample
from tests.plain_pls import uneven_conditions

QUICK = {"draws": 99, "bootstraps": 100, "splits": 40}


def by_name(conditions, field="series"):
    return dict(zip("abc", (np.array(getattr(each, field)) for each in conditions), strict=True))


def test_a_common_and_a_differing_network_are_two_lvs():
    pls = inter_subject_pls(by_name(studies.difference_study(0, 0.8)), **QUICK)
    assert pls.holds().tolist() == [True, True, False]
    assert pls.conditions[np.argmax(pls.design_scores[:, 1])] == "a"
    assert (pls.pseudo_z[1, 30:50] > 0).all() and (pls.stretch_p[:2] <= 0.05).all()
    assert (pls.design_low <= pls.design_high).all()


def test_parcels_that_follow_a_rating_with_gaps_are_found():
    study = studies.rating_study(0, effect=0.3)
    ratings = by_name(study, "ratings")
    ratings["a"][:, :5], ratings["b"] = np.nan, ratings["b"].mean(axis=0)
    pls = behavioural_pls(by_name(study), ratings, np.ones((3, 1)), **QUICK)
    assert pls.holds().tolist() == [True]
    assert set(np.argsort(pls.pseudo_z[0])[-20:]) == set(range(20))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda a: a[:5], {}, "pass subjects"),
        (lambda a: a[..., :5], {}, "the same features"),
        (lambda a: a[0], {}, "subjects x volumes x features"),
        (lambda a: a, {"subjects": {"a": [1] * 12}}, "12 different names for 'a'"),
        (lambda a: a, {"ratings": {"a": np.arange(7)}}, r"need the shape \(12, 80\)"),
        (lambda a: a, {"ratings": {"a": np.ones(80)}}, "constant"),
    ],
)
def test_misfits_are_named(change, options, message):
    series = by_name(studies.synchrony_study(0))
    series["b"] = change(series["b"])
    with pytest.raises(ValueError, match=message):
        (behavioural_pls if "ratings" in options else inter_subject_pls)(series, **options)


def test_a_later_lv_needs_the_earlier_ones():
    assert above_chance(np.array([0.01, 0.2, 0.01]), 0.05).tolist() == [True, False, False]


@pytest.mark.parametrize("rated", [False, True])
def test_the_bootstrap_by_moments_equals_that_by_means(rated, monkeypatch):
    # The first block has a flat person, and the last a feature that a condition lacks.
    blocks, scores = [slice(0, 2), slice(2, 4), slice(4, 7)], np.array([[1.0, 1], [0.5, -1]])
    found = []
    for by_moments in (False, True):
        monkeypatch.setattr(_pls_inference, "moments_pay", lambda *_, it=by_moments: it)
        counts = {"bootstraps": 200, "splits": 4, "stretches": 6, "seed": 0}
        found.append(resample(uneven_conditions(rated), blocks, scores, **counts))
    np.testing.assert_allclose(found[1].pseudo_z, found[0].pseudo_z, rtol=1e-3)
    np.testing.assert_allclose(found[1].grams, found[0].grams, atol=1e-5)
