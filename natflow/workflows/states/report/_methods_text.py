"""The methods text of the states workflow, and what a reader must be warned of."""

from collections.abc import Iterator
from typing import Any

from natflow.methods.clustering._state_null import NULL_EDGES, NULL_RESTARTS
from natflow.report._findings import ReportInputs, count, listing
from natflow.workflows.states._settings import StatesSettings

_BOLTON = (
    "Bolton TAW, Freitas LGA, Jochaut D, Giraud A-L, Van De Ville D (2020). Neural responses in "
    "autism during movie watching: inter-individual response variability co-varies with "
    "symptomatology. NeuroImage 216:116571."
)
_MONTI = (
    "Monti S, Tamayo P, Mesirov J, Golub T (2003). Consensus clustering: a resampling-based method "
    "for class discovery and visualization of gene expression microarray data. Machine Learning "
    "52:91-118."
)


def states_references(results: ReportInputs) -> list[str]:
    """Return the works that the methods text cites."""
    return [_BOLTON] + [_MONTI] * ("tables/consensus.tsv" in results)


def states_methods(
    results: ReportInputs, settings: StatesSettings, summary: dict[str, Any]
) -> Iterator[str]:
    """Yield the sentences that say what was done."""
    plan = results.fact("plan")
    source = (
        "all other people" if plan["reference"] == "all" else f"other people in {plan['reference']}"
    )
    yield (
        "Following Bolton et al. (2020), we computed symmetrised inter-subject functional "
        f"correlation (ISFC) in windows of {plan['window']:g} s, every {plan['step']:g} s, against "
        f"{settings.folds:,} random sets of up to {count(settings.reference_size, 'run')} of "
        f"{source}, balanced over viewings."
    )
    if "tables/edge_selection.tsv" in results:
        table = results.table("tables/edge_selection.tsv")
        covariate = ", with motion as a covariate" * results.fact("motion_covariate")
        yield (
            f"We counted each edge's windows beyond the {table.alpha[table.chosen].item():g} tails "
            f"of its resting-state ISFC, and dropped edges whose count went with "
            f"{listing(settings.nuisance)} (Spearman, p < {settings.nuisance_alpha:g}{covariate}); "
            f"this threshold kept the fewest edges, {summary['n_edges']:,}."
        )
    yield (
        f"The windows were clustered into {summary['n_states']} states by k-means on standardised "
        f"patterns (correlation distance, {count(settings.restarts, 'start')})."
    )
    if "tables/consensus.tsv" in results:
        low, high = settings.pac_bounds
        yield (
            f"Of {len(settings.k)} candidates from {min(settings.k)} to {max(settings.k)}, this "
            f"number had its proportion of ambiguous pairs (consensus of {low:g} to {high:g} over "
            f"{settings.subsamples} subsamples of {settings.subsample_share:.0%}; Monti et al., "
            "2003) furthest below the exponential trend."
        )
    yield from _tests(results, settings, summary)
    if "tables/regressors.tsv" in results:
        null = (
            "shuffled time points, with Bonferroni correction"
            if settings.as_published
            else "all circular shifts, corrected by the largest standardised correlation"
        )
        yield (
            f"Time courses were correlated with regressors, delayed by {settings.lag:g} s and "
            f"averaged in the windows, and tested against {null}."
        )
    if pls := summary.get("pls"):
        unit = "runs" if settings.as_published else "people"
        yield (
            f"Partial least squares related state expression over time to {listing(pls['scores'])} "
            f"in {count(pls['n_subjects'], 'person', 'people')}, with {settings.draws:,} "
            f"permutations and {settings.bootstraps:,} bootstraps of {unit}."
        )


def _tests(
    results: ReportInputs, settings: StatesSettings, summary: dict[str, Any]
) -> Iterator[str]:
    compared = "comparisons" in summary
    if settings.as_published:
        yield (
            f"Homogeneity and idiosyncrasy were compared with {settings.draws:,} sets of random "
            "labels" + ", and dissimilarity with as many permutations of runs" * compared + "."
        )
        return
    yield (
        f"Homogeneity and idiosyncrasy were tested against {results.fact('surrogates')} "
        "surrogates, in which each person's series was circularly shifted and ISFC and states "
        "were computed "
        f"anew (on {min(NULL_EDGES, summary['n_edges']):,} edges, with {NULL_RESTARTS} starts; the "
        "unshifted series were refitted alike, and the smaller value was tested). Windows were "
        f"tested against all surrogate windows (FDR q = {settings.fdr:g}), and means by Student's "
        "prediction interval."
    )
    if compared:
        yield (
            f"Dissimilarity had to exceed both {settings.draws:,} permutations of people's groups "
            "and its excess over such permutations in the surrogates."
        )


def states_warnings(results: ReportInputs, settings: StatesSettings) -> Iterator[str]:
    """Yield what the tests cannot show."""
    n_windows = results.fact("plan")["n_windows"]
    if settings.as_published:
        yield (
            "These are the paper's tests, which find effects in data that have none: random "
            "labels ignore that runs share a reference, shuffling ignores autocorrelation, and a "
            "person's runs are not independent. Use them for replication only."
        )
    if 1 / (settings.draws + 1) > (level := min(settings.alpha, settings.fdr)):
        yield f"{settings.draws:,} draws cannot reach a threshold of {level:g}; raise --draws."
    if (
        "tables/regressors.tsv" in results
        and not settings.as_published
        and 1 / n_windows > settings.alpha
    ):
        yield (
            f"{n_windows} windows allow too few shifts for a correlation with a regressor to reach "
            f"p = {settings.alpha:g}; shorten --step."
        )
