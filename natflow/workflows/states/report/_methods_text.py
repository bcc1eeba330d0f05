"""The methods text of the states workflow."""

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
    if (plan := results.fact("plan"))["second_fit"]:
        yield (
            f"So that {plan['reference']} would not gain from being the reference, the groups' "
            "metrics were measured on a second fit of as many states, to ISFC against all other "
            "people."
        )
    yield (
        f"Homogeneity was tested against {results.fact('surrogates')} surrogates, in which each "
        "person's series was circularly shifted and ISFC and states were computed anew (on "
        f"{min(NULL_EDGES, summary['n_edges']):,} edges, with {NULL_RESTARTS} starts, and from a "
        "regular sample of the windows if they overlapped closely; the unshifted series were "
        "refitted alike, and the smaller value was tested). Windows were tested against all "
        f"surrogate windows (FDR q = {settings.fdr:g}), and means by Student's prediction interval."
    )
    if compared:
        yield (
            "Dissimilarity and idiosyncrasy (as the share of pairs of runs in different states, in "
            "each group minus the others) were "
            f"tested by permuting people between groups ({settings.draws:,} permutations, and more "
            f"in windows with a small p; FDR q = {settings.fdr:g} over windows and comparisons)."
        )
