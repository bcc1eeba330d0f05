import numpy as np
from scipy import stats

from benchmarks.cases import _states_studies as studies
from natflow.methods.clustering._state_metrics import group_members, homogeneity
from natflow.methods.clustering._state_tests import between_groups, with_significance

PEOPLE = np.arange(24)
MEMBERS = group_members(["A"] * 12 + ["B"] * 12, 24)


def compared(labels, **options):
    tests = between_groups(labels, MEMBERS, PEOPLE, draws=998, fdr=0.05, seed=0, **options)
    return with_significance(tests, 0.05)


def alike(n_windows):
    """Most people are in state 0, and the rest anywhere."""
    rng = np.random.default_rng(0)
    return rng.integers(8, size=(24, n_windows)) * (rng.random((24, n_windows)) < 0.3)


def test_without_synchrony_only_the_published_tests_find_effects():
    found = []
    for seed in range(10):
        study = studies.simulated_study(np.random.default_rng(seed), effect=0)
        default = studies.shift_tests(study, seed)
        default |= studies.group_tests(study, studies.fitted(study, seed)[0], seed)
        found.append(
            [
                [studies.any_window(tests, m) for m in ("homogeneity", "dissimilarity")]
                for tests in (default, studies.papers_tests(study, seed, 199))
            ]
        )
    default, published = np.sum(found, axis=0)
    assert default.max() <= stats.binom.ppf(0.995, 10, 0.05) < published.min()


def test_one_window_of_dissimilarity_among_160_is_found():
    labels = alike(160)
    labels[:, 70] = PEOPLE < 12
    assert np.flatnonzero(compared(labels)["dissimilarity", "A vs B"].significant).tolist() == [70]


def test_further_permutations_approach_the_exact_p():
    labels = alike(160)
    labels[:, 0] = np.r_[[1] * 10, [0] * 2, [1], [0] * 11]
    exact = 2 * stats.hypergeom.sf(9, 24, 11, 12)
    assert exact / 2.5 < compared(labels)["dissimilarity", "A vs B"].p[0] < min(2.5 * exact, 1e-3)


def test_a_group_that_scatters_is_idiosyncratic_there_and_the_other_is_not():
    labels = alike(40)
    labels[:12, 10:20], labels[12:, 10:20] = 0, (PEOPLE[:12] % 8)[:, None]
    tests = compared(labels)
    assert tests["idiosyncrasy", "B"].significant[10:20].all()
    assert tests["idiosyncrasy", "B"].significant.sum() <= 11
    assert not tests["idiosyncrasy", "A"].significant[10:20].any()


def test_a_difference_that_shifted_series_have_too_is_no_finding():
    labels = np.repeat((PEOPLE < 12)[:, None], 10, axis=1).astype(np.int16)
    guarded = compared(labels, guard=(np.stack([labels] * 21), 1.0))
    assert compared(labels)["dissimilarity", "A vs B"].significant.all()
    assert not guarded["dissimilarity", "A vs B"].significant.any()


def test_a_random_half_of_real_viewers_gains_only_as_the_reference(shared_data):
    film = np.stack([np.load(p) for p in sorted(shared_data.glob("song/series/*_sitcom.npy"))])
    gains = []
    for seed in range(10):
        series = studies.excerpt(film, np.random.default_rng(seed), (20, 240, 30))
        study = studies.real_study(series, 10, 10)
        fits = [studies.fitted(study, seed, against_a)[0] for against_a in (False, True)]
        gains.append([np.mean(homogeneity(fit[:10]) - homogeneity(fit[10:])) for fit in fits])
    everyone, one_half = stats.ttest_1samp(gains, 0, alternative="greater").pvalue
    assert one_half < 0.01 < everyone
