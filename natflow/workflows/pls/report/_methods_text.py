"""The methods paragraph of a PLS, and its references."""

from natflow.report._findings import ReportInputs, count, feature_noun, listing
from natflow.report._methods import FDR_REFERENCE
from natflow.workflows.pls._settings import PlsSettings, smallest_cluster

_LIN = (
    "Lin FH, Lee HJ, Kuo WJ, Jääskeläinen IP (2021). Multivariate identification of functional "
    "neural networks underpinning humorous movie viewing. Frontiers in Psychology 11:547353."
)
_THEILER = (
    "Theiler J, Eubank S, Longtin A, Galdrikian B, Farmer JD (1992). Testing for nonlinearity in "
    "time series: the method of surrogate data. Physica D 58:77-94."
)


def references(settings: PlsSettings) -> list[str]:
    """Return the works that `methods_text` cites."""
    return [_LIN, FDR_REFERENCE, *[_THEILER] * settings.as_published]


def threshold_text(results: ReportInputs, settings: PlsSettings) -> str:
    """Return how maps were thresholded, as a clause."""
    kind = results.study["kind"]
    text = f"at a false discovery rate of {settings.fdr:g}"
    if kind != "parcels" and (smallest := smallest_cluster(settings, kind)):
        text += f" in clusters of at least {smallest:g} {'mm²' if kind == 'surface' else 'mm³'}"
    return text


def _correlations(noun: str, settings: PlsSettings) -> str:
    if settings.behavior is None:
        return (
            f"For inter-subject partial least squares (Lin et al., 2021), each {noun}'s series was "
            "correlated between all pairs of subjects"
        )
    convolved = ", convolved with a haemodynamic response," * settings.hrf
    return (
        f"For behavioural partial least squares (Lin et al., 2021), each subject's ratings of "
        f"{settings.behavior}{convolved} were correlated with each {noun}'s series over the rated "
        "volumes"
    )


def _contrasts(settings: PlsSettings) -> str:
    if settings.contrast_table:
        return f"the contrasts in {settings.contrast_table.name}"
    if settings.factors:
        return f"indicator contrasts for {listing(settings.factors)}"
    return "one contrast per condition"


def _null(noun: str, settings: PlsSettings) -> str:
    aaft = "amplitude-adjusted Fourier transform surrogates (Theiler et al., 1992)"
    if settings.as_published and settings.behavior:
        return f"{aaft} of each subject's ratings"
    if settings.as_published:
        return f"{aaft} of each series at each {noun}, each used at up to 200 circular shifts"
    if settings.behavior:
        return "circular shifts of all subjects' ratings together"
    return f"circular shifts of each subject's series, the same at every {noun}"


def methods_text(results: ReportInputs, settings: PlsSettings) -> str:
    """Return what was done, with the settings used."""
    counts, noun = results.json("counts"), feature_noun(results.study["kind"])
    sizes = zip(results.study["conditions"], results.fact("subjects"), strict=True)
    conditions = "; ".join(f"{name}, n = {n}" for name, n in sizes)
    tails = "a normal distribution" if settings.as_published else "a scaled t distribution"
    halves = (
        f"Each LV was also found in one half of the subjects and tried in the other, over "
        f"{count(counts['splits'], 'random split')}. "
    )
    stretches = (
        f"To test over stimuli, each condition was cut into {counts['stretches']} stretches, and "
        "the signs of what earlier LVs left of them were flipped in every possible way. "
    ) * bool(counts["stretches"])
    models = ["a general linear model of the ratings"] * ("figures/glm-mean.png" in results)
    models += ["the inter-subject correlation"] * ("figures/isc-mean.png" in results)
    return (
        f"{_correlations(noun, settings)}, and the correlations were averaged within each "
        f"condition ({conditions}). With {_contrasts(settings)}, singular value decomposition "
        "gave the latent variables (LVs). Each singular value was compared, without rotation, "
        f"with that of the same rank in {counts['draws']:,} draws of {_null(noun, settings)} "
        f"(alpha = {settings.alpha:g}, stopping at the first LV that was not significant). "
        f"Subjects were bootstrapped {counts['bootstraps']:,} times "
        "for 95% intervals of the design scores and for pseudo-Z maps (salience over its "
        f"bootstrap SD), which were referred to {tails}. {halves if counts['splits'] else ''}"
        f"{stretches}"
        f"For comparison, {listing(models)} {'were' if len(models) > 1 else 'was'} tested at each "
        f"{noun} by a jackknife t-test over subjects. Maps were thresholded, two-sided, "
        f"{threshold_text(results, settings)} (Benjamini and Hochberg, 1995)."
    )
