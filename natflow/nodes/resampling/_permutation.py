"""A permutation test that sees its design from the runs that it is given."""

import numpy as np

from natflow.interfaces._kinds import Count, Rate, RunLabels, Score
from natflow.interfaces._node import DataSize, Needs
from natflow.interfaces._outputs import AsJson, DrawnMap, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.methods.resampling import _permutation
from natflow.methods.resampling._permutation import Alternative, Correction
from natflow.nodes._rows import USUAL_ROWS, RowsFile, refusing
from natflow.nodes.resampling._people import Sample, is_paired, read_sample, score_of, smallest_p
from natflow.nodes.resampling._thresholds import keep_significant

_LEVELS = {"fwe": "family-wise p ≤ {:g}", "fdr": "FDR q ≤ {:g}", "none": "uncorrected p ≤ {:g}"}
_CORRECTIONS = {
    "fwe": "corrected for the family-wise error rate by the maximum statistic",
    "fdr": "corrected for the false discovery rate (Benjamini-Hochberg)",
    "none": "not corrected for multiple comparisons",
}


def _needs(draws: int, size: DataSize = USUAL_ROWS) -> Needs:
    values = size.features**2 / 2 if size.features <= 5000 else size.features
    gb = 0.2 + 5e-8 * size.runs * (values + 2 * draws) + 1e-7 * values
    return Needs(gb, 0.05 + draws * values * (size.runs + 100) / 3e11)


def _design(first: Sample, second: Sample | None, paired: bool, score: Score) -> tuple[str, str]:
    """Return what was found, and how it was tested, in words."""
    n = len(first.rows) if score is None else int(np.isfinite(score).sum())
    of = f"{first.title} minus {second.title}" if second else first.title
    if score is not None:
        return f"of {of} go with the score in {n} people", (
            f"The values of {of} were correlated with a score over {n} people (Pearson's r), "
            "and tested by {:,} permutations of the score"
        )
    if second is None:
        return f"of {of} differ from zero in {n} people", (
            f"The values of {of} were tested against zero in {n} people (one-sample t), by {{:,}} "
            "random sign flips"
        )
    between = f"{first.title} and {second.title}"
    if paired:
        return f"differ between {between} in {n} people", (
            f"We compared {between} within {n} people (paired t), by {{:,}} random sign flips"
        )
    people = f"{n} and {len(second.rows)} people"
    return f"differ between {between}, with {people}", (
        f"We compared {between} ({people}; Welch's t), by {{:,}} permutations of the people"
    )


@step(
    {
        "statistic": DrawnMap("Student's t, Welch's t for groups, or Pearson's r for a score."),
        "p": MapOutput("P-values, with the correction that was asked for."),
        "p_uncorrected": MapOutput("P-values of each feature by itself."),
        "effect": MapOutput("The mean, first minus second, or the correlation with the score."),
        "significant": MapOutput("True where p is at most alpha."),
        "thresholded": DrawnMap("The effect, 0 where it is not significant."),
        "about": "The result and the method in words.",
    },
    needs=_needs,
)
def permutation_test(
    first: list[RowsFile],
    second: list[RowsFile] | None = None,
    score: Score = None,
    draws: Count = 10_000,
    correction: Correction = "fwe",
    alpha: Rate = 0.05,
    alternative: Alternative = "two-sided",
    paired: bool | None = None,
    seed: int = 0,
    runs: RunLabels | None = None,
) -> Outputs:
    """Test a value per person at each feature or edge, by permutation.

    ``first`` alone is tested against zero. With ``second`` the test is paired if they have the
    same people, and else between groups. A person's runs are averaged. People must be independent
    of each other, and their leave-one-out ISC values are not: use ``isc_test`` for those.

    Parameters
    ----------
    first, second
        A row of values for each run, such as its edges; or one array of people x features.
    score
        Correlate ``first``, or the paired difference, with a score: a column of the participants
        table, ``{subject: value}``, or a value for each person in order.
    draws
        Permutations or sign flips.
    correction
        "fwe" holds the family-wise error rate, by the largest statistic of each draw.
    alpha
        The level for ``significant`` and ``thresholded``.
    alternative
        "greater" asks whether the effect is above zero.
    paired
        Needed only outside a Flow, where it is not known whose the rows are.
    seed
        Seed of the draws.
    runs
        Each row's subject, condition and group. A Flow sets it.

    Examples
    --------
    >>> edges = flow.each(nodes.correlation_matrix(), series=flow.runs)
    >>> test = nodes.permutation_test(draws=1000, correction="fdr")
    >>> flow.add(test, first=edges.of("part1"), second=edges.of("part2"))
    """
    with refusing():
        one = read_sample("first", first, runs or {})
        other = read_sample("second", second, runs or {}) if second else None
        paired = other is not None and is_paired(one, other, paired)
        scores = None if score is None else score_of(one, score)
        test = _permutation.permutation_test(
            np.array([*one.rows.values()]),
            np.array([*other.rows.values()]) if other else None,
            paired=paired,
            score=scores,
            draws=draws,
            correction=correction,
            alternative=alternative,
            seed=seed,
        )
    significant, n_tested = test.p <= alpha, int(np.isfinite(test.p).sum())
    claim, how = _design(one, other, paired, scores)
    level = _LEVELS[correction].format(alpha)
    sides = {"greater": "one-sided, above zero", "less": "one-sided, below zero"}
    sides_text = sides.get(alternative, alternative)
    notices = [*one.notices, *(other.notices if other else ())]
    sizes = [len(one.rows), *([len(other.rows)] if other and not paired else [])]
    if (least := smallest_p(sizes, score is not None, alternative == "two-sided", draws)) > alpha:
        notices.append(f"So few people or draws give no p below about {least:.2g}.")
    elif correction == "fdr" and (fewest := int(np.ceil(least * n_tested / alpha))) > 1:
        notices.append(f"With these draws, FDR finds either no value or at least {fewest:,}.")
    about = {
        "finding": f"{significant.sum():,} of {n_tested:,} values {claim} ({level}). The test "
        "generalises over people, not over stimuli.",
        "methods": how.replace("{:,}", f"{draws:,}")
        + f" ({sides_text}). P-values were {_CORRECTIONS[correction]}.",
        "notices": notices,
    }
    kept = keep_significant(test.effect, significant)
    return {**vars(test), "significant": significant, "thresholded": kept, "about": AsJson(about)}
