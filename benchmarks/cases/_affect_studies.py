"""Small simulated studies, as arrays, on which the affect workflow's tests are calibrated.

Each function simulates one study and returns its results by name. With an ``effect`` of 0 the
labels and ratings have nothing to do with the series.
"""

import numpy as np
from scipy.sparse import csr_array

from natflow.methods.alignment._hyperalignment import hyperalign
from natflow.methods.decoding import _affect_courses as courses
from natflow.methods.decoding import _affect_inference as tests
from natflow.methods.decoding._affect_classifier import fit_classifier
from natflow.methods.decoding._affect_selection import responsive_features
from natflow.methods.decoding._mixed_models import fit_random_intercept
from natflow.simulate._core import ar1_noise


def _blocks(rng, n_subjects, n_features, effect):
    """Return (S, T, F) series and (S, T) labels of eight blocks, in each subject's own order."""
    labels = np.array([rng.permutation([0, 1] * 4).repeat(6) for _ in range(n_subjects)])
    noise = ar1_noise(rng, (labels.shape[1], n_subjects, n_features), 0.5).swapaxes(0, 1)
    return noise + effect * (labels[..., None] - 0.5) / np.sqrt(n_features), labels


def held_out(train, labels, test):
    """Return the (S, T) decisions on each subject's ``test`` by a model of the others."""
    decisions = []
    for subject, own in enumerate(test):
        series, high = (np.concatenate(np.delete(v, subject, axis=0)) for v in (train, labels))
        decisions.append(fit_classifier(series, high == 1).decision(own))
    return np.array(decisions)


def accuracies(decisions, labels):
    """Return each subject's balanced accuracy."""
    return np.array([*map(tests.balanced_accuracy, decisions > 0, labels)])


def picture_study(rng, effect=0.0, n_subjects=12):
    """Leave-one-subject-out accuracy on blocks of pictures."""
    series, labels = _blocks(rng, n_subjects, 20, effect)
    decisions = held_out(series, labels, series)
    scores = accuracies(decisions, labels)
    return {
        "default": tests.p_over_subjects(scores),
        "plain t": tests.p_over_subjects(scores, spread=1),
        "published": tests.p_binomial(decisions.ravel() > 0, labels.ravel()),
    }


def gain_study(rng, effect=0.0, n_subjects=12):
    """Two sets of features, of which the first holds ``effect`` more of a weak signal."""
    scores = []
    for strength in (0.4 + effect, 0.4):
        series, labels = _blocks(rng, n_subjects, 20, strength)
        scores.append(accuracies(held_out(series, labels, series), labels))
    return {
        "default": tests.p_wilcoxon(*scores),
        "published": tests.p_wilcoxon(*scores, published=True),
    }


def selection_study(rng, n_subjects=12, n_features=2000):
    """Mean accuracy on noise, with features selected at p < 0.01 inside or outside the folds."""
    series, labels = _blocks(rng, n_subjects, n_features, 0.0)
    effects = np.einsum("st,stf->sf", labels - 0.5, series)[:, None]
    unconnected, accuracy = csr_array((n_features, n_features)), {"default": [], "published": []}
    for subject in range(n_subjects):
        others = np.arange(n_subjects) != subject
        for name, selecting in (("default", effects[others]), ("published", effects)):
            chosen = series[..., responsive_features(selecting, unconnected, 0.01, 0)]
            fitted = fit_classifier(np.concatenate(chosen[others]), labels[others].ravel() == 1)
            said = fitted.decision(chosen[subject]) > 0
            accuracy[name].append(tests.balanced_accuracy(said, labels[subject]))
    return {name: float(np.mean(values)) for name, values in accuracy.items()}


def labelled_film_study(rng, effect=0.0, n_subjects=5, n_volumes=400):
    """A film that drives everyone alike, labelled by the median of a slow rating."""
    rating = ar1_noise(rng, n_volumes, 0.8)
    response = ar1_noise(rng, (n_volumes, 12), 0.8) + effect * rating[:, None] / np.sqrt(12)
    series = response + ar1_noise(rng, (n_volumes, n_subjects, 12), 0.3).swapaxes(0, 1)
    return labelled_film_tests(series, rating)


def labelled_film_tests(series, rating):
    """Decode (S, T, F) series by the median of a (T,) rating, holding out subjects and halves.

    The rival classifier, for the test of a difference, has three of the features, unaligned.
    """
    n_subjects, n_volumes, _ = series.shape
    labels = np.tile(rating > np.median(rating), (n_subjects, 1)).astype(int)

    def decode(train, test):
        aligned = series @ hyperalign(series[:, train])[0]
        return held_out(aligned[:, train], labels[:, train], aligned[:, test])

    first, second = slice(n_volumes // 2), slice(n_volumes // 2, None)
    apart = np.hstack([decode(second, first), decode(first, second)])
    together = decode(slice(None), slice(None))
    parts = np.arange(n_volumes) >= n_volumes // 2
    pair = ([courses.centred_within(own, parts)] for own in (apart.mean(axis=0), rating))
    course = courses.course_test(*pair, 1, trained_on_them=True)
    halves = ((second, first), (first, second))
    rival = np.hstack(
        [held_out(series[:, a, :3], labels[:, a], series[:, b, :3]) for a, b in halves]
    )
    return {
        "default": tests.p_by_shifting_labels(apart > 0, labels),
        "course": course.p,
        "difference": tests.p_by_shifting_labels(apart > 0, labels, rival > 0),
        "time not held out": tests.p_over_subjects(accuracies(together, labels)),
    }


def course_study(rng, effect=0.0, n_films=18):
    """A group's decoded course and ratings, both slow and with a mean of their own in each film."""
    lengths = rng.integers(55, 75, n_films)
    decoded, rated = (
        [ar1_noise(rng, int(length), 0.9) + rng.normal(0, 0.5) for length in lengths] for _ in "ab"
    )
    decoded = [own + effect * rating for own, rating in zip(decoded, rated, strict=True)]
    return {"default": courses.course_test(decoded, rated, 199, int(rng.integers(2**31))).p}


def film_mean_study(rng, effect=0.0, n_subjects=28, n_films=18, mixed=False):
    """Film means and own ratings, half of whose variance all subjects share."""
    decoded, rated = rng.normal(size=(2, 1, n_films)) + rng.normal(size=(2, n_subjects, n_films))
    decoded, rated = decoded + effect * rated, rated + rng.normal(size=(n_subjects, 1))
    found = {
        "default": courses.film_test(decoded, rated, 199, int(rng.integers(2**31))).p,
        "published": courses.film_test(decoded, rated, 1, published=True).p,
    }
    if mixed:
        found["mixed model"] = fit_random_intercept(rated, {"decoded": decoded}).p[0]
    return found
