"""Bolton et al.'s own tests of the states. N runs, M windows, D draws."""

from dataclasses import replace

import numpy as np

from natflow.methods.clustering._state_metrics import (
    by_draw,
    dissimilarities,
    homogeneity,
    idiosyncrasy,
    permuted_groups,
)
from natflow.methods.clustering._state_tests import CourseTest, Tests, group_pairs, ranked
from natflow.methods.resampling._draws import draw_generator


def random_states(labels: np.ndarray, draws: int, seed: int) -> np.ndarray:
    """Return the paper's (D, N, M) null: labels drawn among the median number of states seen."""
    seen = round(float(np.nanmedian(idiosyncrasy(labels))) * len(labels))
    rng = draw_generator(seed, "states/published")
    drawn = rng.integers(max(seen, 1), size=(draws, *labels.shape), dtype=np.int16)
    return np.where(labels < 0, labels, drawn)


def _within_group(labels: np.ndarray, draws: int, seed: int) -> dict[str, CourseTest]:
    """A window is significant if no draw has both its homogeneity and its idiosyncrasy."""
    drawn = random_states(labels, draws, seed)
    tests = {m.__name__: ranked(m(labels), by_draw(m, drawn)) for m in (homogeneity, idiosyncrasy)}
    same = [np.isclose(test.null, test.values) for test in tests.values()]
    outside = ~np.all(same, axis=0).any(axis=0) & ~np.isnan(tests["homogeneity"].values)
    return {metric: replace(test, significant=outside) for metric, test in tests.items()}


def published_tests(
    labels: np.ndarray, members: dict[str, np.ndarray], draws: int, seed: int
) -> Tests:
    """Test each group against random labels, and each pair of groups by permuting runs."""
    tests: Tests = {}
    for group, runs in members.items():
        tests |= {(m, group): test for m, test in _within_group(labels[runs], draws, seed).items()}
    for name, (one, other) in group_pairs(members).items():
        first = one[one | other]
        masks = permuted_groups(first, np.arange(len(first)), range(draws), seed)
        courses = dissimilarities(labels[one | other], np.vstack([first, masks]))
        outside = courses[0] > courses[1:].max(axis=0)
        tests["dissimilarity", name] = replace(ranked(courses[0], courses[1:]), significant=outside)
    return tests
