"""What the states workflow found."""

from collections.abc import Iterator
from typing import Any

from natflow.report._findings import (
    Block,
    Findings,
    Picture,
    ReportInputs,
    Section,
    Tabular,
    count,
    listing,
)
from natflow.workflows.states._settings import StatesSettings
from natflow.workflows.states.report._brains import LINES
from natflow.workflows.states.report._edge_figures import MAX_LINKED, MAX_SHOWN
from natflow.workflows.states.report._link_figures import MAX_COURSES
from natflow.workflows.states.report._methods_text import states_methods, states_references
from natflow.workflows.states.report._summary import delivered, headline, metric_means, summarise
from natflow.workflows.states.report._time_figures import MAX_GRAPH_STATES, MAX_REGRESSORS
from natflow.workflows.states.report._warnings import states_warnings

_RING = (
    "Without an atlas in MNI space (--atlas), regions lie in order on a ring, clockwise from the "
    "top."
)


def describe_states(results: ReportInputs, settings: StatesSettings) -> Findings:
    """Put the results into words, sections and the summary."""
    summary = summarise(results, settings)
    sections = {
        "The states": _states(results, summary),
        "States along the film": _timeline(results, settings, summary),
        "When do viewers share a state?": _metrics(results, settings, summary),
        "Key edges": _key_edges(results, settings),
        "Links to the film": _correlations(results, settings, "metric"),
        "Links to symptoms": _symptom_links(results, settings, summary),
        "Choice of edges and of the number of states": _choices(results, settings, summary),
    }
    return Findings(
        " ".join(headline(settings, summary)),
        summary,
        [Section(title, blocks) for title, each in sections.items() if (blocks := list(each))],
        " ".join(states_methods(results, settings, summary)),
        states_references(results),
        list(states_warnings(results, settings)),
        list(_left_out(results, summary)),
    )


def _picture(results: ReportInputs, name: str, *caption: str) -> Iterator[Picture]:
    """Yield a figure, if it was drawn."""
    if (key := f"figures/{name}.png") in results:
        yield Picture(results.path(key), " ".join(filter(None, caption)))


def _shown(most: int, summary: dict[str, Any]) -> str:
    return f"The {most} commonest states" if summary["n_states"] > most else "The states"


def _scenes(settings: StatesSettings) -> str:
    delay = f", delayed by {settings.lag:g} s" * bool(settings.lag)
    return f"Dashed lines are changes of scene{delay}." * bool(settings.scenes)


def _graphs(share: float) -> str:
    return (
        f"A region's size shows how many of the strongest {100 * share:g}% of edges it has. Up to "
        f"{LINES} edges are drawn, orange if positive and blue if negative."
    )


def _states(results: ReportInputs, summary: dict[str, Any]) -> Iterator[Block]:
    yield (
        "Inter-subject functional correlation (ISFC) correlates each region in one viewer with "
        "every other region in other viewers, so it keeps the coupling that the film drives. A "
        "state is a pattern of ISFC that recurs over time windows and viewers. k-means returns "
        "states from any data; the tests further down tell whether viewers share them."
    )
    yield from _picture(
        results,
        "state_matrices",
        f"{_shown(MAX_SHOWN, summary)}: the mean ISFC of each pair of regions, on one colour "
        "scale. In brackets is the state's share of all windows.",
        "Dropped edges are blank." * ("figures/kept_edges.png" in results),
    )
    yield from _picture(results, "state_brains", "The same states as graphs.", _graphs(0.25))


def _timeline(
    results: ReportInputs, settings: StatesSettings, summary: dict[str, Any]
) -> Iterator[Block]:
    yield from _picture(
        results,
        "timeline",
        "Each row is a run and each colour a state; white is no state. A vertical band of one "
        "colour is a moment that viewers share. Below, the significant windows are dark.",
        f"The regressors (at most {MAX_REGRESSORS}) are delayed by {settings.lag:g} s and averaged "
        "in the windows." * ("tables/regressors.tsv" in results),
        _scenes(settings),
    )
    yield from _picture(
        results,
        "transitions",
        f"{_shown(MAX_GRAPH_STATES, summary)}, numbered along the film and sized by how often they "
        "occur. Arrows are the commonest changes from one to another.",
    )


def _metrics(
    results: ReportInputs, settings: StatesSettings, summary: dict[str, Any]
) -> Iterator[Block]:
    compared, published = "comparisons" in summary, settings.as_published
    yield (
        "Homogeneity is the largest share of a group's runs that are in one state. Idiosyncrasy is "
        "the number of different states over the number of runs."
        + (
            " Both are higher by chance in a smaller group, so compare each with its own chance "
            "level, not with another group's value. Dissimilarity is the share of the smaller "
            "group's runs that have no partner in the same state in the other group."
        )
        * compared
    )
    if not published:
        yield "Chance for homogeneity is the same viewers with their series shifted in time. " + (
            "Chance for idiosyncrasy and dissimilarity is the same people dealt into groups at "
            "random. These two find any difference between the groups, including one in head "
            "motion or noise."
            if compared
            else "Idiosyncrasy is shown beside the same shifted series, but has no test: it can "
            "only be tested against another group."
        )
    names = {
        "tested": "homogeneity tested",
        "null_mean": "chance",
        "significant": "significant windows",
    }
    table = metric_means(results).astype({"significant": float})
    table.loc[table.p.isna(), "significant"] = float("nan")
    table.loc[table.metric != "homogeneity", "tested"] = float("nan")
    caption = "Means over the film; p is one-sided and uncorrected." + (
        " The shifted series get a quicker fit of the states, so homogeneity is also measured with "
        "that fit, and the smaller of the two means is tested."
    ) * (not published)
    yield Tabular(table.drop(columns=["tested"] * published).rename(columns=names), caption)
    rule = "outside the null" if published else f"significant at an FDR of {settings.fdr:g}"
    yield from _picture(
        results,
        "courses",
        f"Bands hold the middle 95% of chance values; dots mark windows that are {rule}.",
        "Idiosyncrasy is tested by how much more often two runs are in different states in this "
        "group than among the others, so a dot may lie inside its band."
        * (compared and not published),
        _scenes(settings),
    )
    yield from _picture(
        results,
        "null",
        "Each dot is a window; later ones are smaller. Grey squares are the combinations that "
        f"{'random labels' if published else 'shifted series'} reach, darker where more often.",
    )


def _key_edges(results: ReportInputs, settings: StatesSettings) -> Iterator[Block]:
    yield from _picture(
        results,
        "key_edges",
        "The edges behind each metric in the window where it first peaks, significant or not. Over "
        "the states that the runs are in, they have the largest mean (homogeneity), SD "
        "(idiosyncrasy) or t between groups (dissimilarity). They are not tested.",
        _graphs(settings.edge_share),
        _RING,
    )
    yield from _picture(
        results,
        "key_edges_at_times",
        "The same in the windows nearest to the times chosen. An SD or t has no panel where the "
        "states do not vary within the groups.",
    )


def _correlations(results: ReportInputs, settings: StatesSettings, what: str) -> Iterator[Block]:
    if f"tables/{what}_correlations.tsv" not in results:
        return
    table = delivered(results, f"{what}_correlations")
    is_cut = table.course.nunique() > MAX_COURSES or table.regressor.nunique() > MAX_REGRESSORS
    courses = "the metrics" if what == "metric" else "each state's saliences"
    yield from _picture(
        results,
        f"{what}_correlations",
        f"Correlations over time of {courses} with the regressors, delayed by {settings.lag:g} s.",
        "Only the strongest are shown." * is_cut,
        f"A star marks {'Bonferroni' if settings.as_published else 'family-wise'} p ≤ "
        f"{settings.alpha:g}, which holds for these viewers and this film.",
    )


def _symptom_links(
    results: ReportInputs, settings: StatesSettings, summary: dict[str, Any]
) -> Iterator[Block]:
    if not (pls := summary.get("pls")):
        return
    yield (
        "Partial least squares (PLS) looks for modes in which the states that a person passes "
        f"through go with their scores: here {listing(pls['scores'])}, in "
        f"{count(pls['n_subjects'], 'person', 'people')} ({pls['group']})."
        + " The first mode is not significant, so the figures below may show only noise."
        * (pls["p_values"][0] > settings.alpha)
    )
    names = {"lv": "mode", "singular_value": "singular value", "explained": "share of covariance"}
    yield Tabular(delivered(results, "pls_lvs").rename(columns=names), "p is by permutation.")
    yield from _picture(
        results,
        "pls",
        "The first mode. People who are in the red states at those times, and not in the blue "
        "ones, are high on the red scores and low on the blue.",
        "Lines on the bars are 95% bootstrap intervals." * bool(settings.bootstraps),
        "The latent weights are fitted to each other, so their correlation is no evidence; the p "
        "above is.",
        _scenes(settings),
    )
    yield from _correlations(results, settings, "salience")
    linked = "tables/salience_correlations.tsv" in results
    order = "saliences follow a regressor most closely" if linked else "saliences are largest"
    yield from _picture(
        results, "states", f"Up to {MAX_LINKED} states, those whose {order}.", _graphs(0.25)
    )


def _choices(
    results: ReportInputs, settings: StatesSettings, summary: dict[str, Any]
) -> Iterator[Block]:
    yield from _picture(
        results,
        "selection",
        f"Edges that go with {listing(settings.nuisance)} were dropped, and {summary['n_edges']:,} "
        "kept, at the threshold that keeps the fewest. This is a precaution, not a finding: the "
        "tests are uncorrected, so they also drop edges by chance.",
    )
    yield from _picture(
        results, "kept_edges", "The edges that were kept, and how many each region has."
    )
    yield from _picture(
        results,
        "consensus",
        "The share of pairs of windows that subsamples sometimes put in one state and sometimes "
        f"not (PAC). It is lowest, relative to its trend, at {summary['n_states']} states.",
    )


def _left_out(results: ReportInputs, summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if "pls" in results and "pls" not in summary:
        yield "PLS with symptom scores", "everyone passes through the same states; raise --k"
    table = delivered(results, "states")
    for (subject, run), rows in table[table.state.isna()].groupby(["subject", "run"], sort=False):
        what = f"{count(len(rows), 'window')} of {subject}, run {run}"
        yield what, "most regions are flat or have missing values there"
