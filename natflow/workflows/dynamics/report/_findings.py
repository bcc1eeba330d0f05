"""What the dynamics workflow found."""

from typing import Any

import numpy as np

from natflow.io._outputs import file_label
from natflow.nodes.dynamics._synchrony_course import MEASURES_IN_WORDS
from natflow.report._findings import (
    Findings,
    Picture,
    ReportInputs,
    Section,
    Tabular,
    cluster_blocks,
    count,
    feature_noun,
    listing,
)
from natflow.workflows.dynamics._settings import DynamicsSettings
from natflow.workflows.dynamics.report._courses import MOST_ROWS

_MOST_IN_HEADLINE = 4


class _Report:
    """The results, and the words for their measure, their features and their times."""

    def __init__(self, results: ReportInputs, settings: DynamicsSettings) -> None:
        self.results, self.settings = results, settings
        self.measure = MEASURES_IN_WORDS[settings.measure]
        self.is_pattern = settings.measure == "pattern"
        self.noun = "region" if self.is_pattern else feature_noun(results.study["kind"])
        self.time = "window" if settings.measure == "window" else "volume"

    def summary(self, stem: str) -> dict[str, Any]:
        times, features = (
            self.results.table(f"tables/{stem}_{k}.tsv") for k in ("times", "features")
        )
        n_times, alpha = int((times.n_significant > 0).sum()), self.settings.alpha
        found = {
            "n_subjects": self.results.json(f"{stem}/about")["n_subjects"],
            "n_windows": len(times),
            "n_features": int(features["mean"].notna().sum()),
            "mean": features["mean"].mean(),
            "max_mean": features["mean"].max(),
            "n_significant_windows": n_times,
            "n_features_at_some_time": int((features.n_significant_times > 0).sum()),
            "n_features_on_average": int((features.p_mean <= alpha).sum()),
            "n_significant": None if self.settings.behavior else n_times,
        }
        if "r_rating" in features:
            found |= {"max_r": features.r_rating.max(), "min_r": features.r_rating.min()}
            found["n_significant"] = int((features.p_rating <= alpha).sum())
        if (kept := f"{stem}_rating/significant") in self.results:
            found["n_significant"] = int((np.abs(self.results.array(kept)) > 0).sum())
        return found

    def _where(self, tested: dict[str, Any]) -> str:
        """Return how much was significant in each condition."""
        rated = self.settings.behavior
        total, noun = ("n_features", self.noun) if rated else ("n_windows", self.time)
        found = [name for name, own in tested.items() if own["n_significant"]]
        if len(tested) > _MOST_IN_HEADLINE:
            return f"in {len(found)} of {len(tested)} conditions"
        if not found or all(own[total] == 1 for own in tested.values()):
            return f"in {listing(found) or ' or '.join(tested)}"
        return "at " + listing(
            [f"{c['n_significant']:,} of {count(c[total], noun)} in {n}" for n, c in tested.items()]
        )

    def headline(self, conditions: dict[str, Any]) -> str:
        tested = {name: own for name, own in conditions.items() if own["n_significant"] is not None}
        is_found = any(own["n_significant"] for own in tested.values())
        is_denied = not is_found and len(tested) <= _MOST_IN_HEADLINE
        stimuli = "this stimulus" if len(tested) == 1 else "these stimuli"
        if rated := self.settings.behavior:
            claim = f"did not significantly follow {rated}" if is_denied else f"followed {rated}"
            scope = f"generalises over moments of {stimuli}, for these people"
        else:
            somewhere = f" in some {self.noun}" * any(c["n_features"] > 1 for c in tested.values())
            claim = "was not significantly" if is_denied else "was"
            claim += " above chance" + somewhere * (not is_denied)
            scope = f"is about these people and {stimuli}"
        return (
            f"{self.measure[0].upper()}{self.measure[1:]} {claim} {self._where(tested)} "
            f"(family-wise p ≤ {self.settings.alpha:g}). The test {scope}."
        )

    def _map(self, stem: str, caption: str, colours: str = "") -> list[Any]:
        if not self.is_pattern:
            return cluster_blocks(self.results, stem, caption, colours)
        name = f"figures/{stem}.png"
        return (
            [Picture(self.results.path(name), f"{caption} {colours}")]
            if name in self.results
            else []
        )

    def section(self, condition: str, stem: str, found: dict[str, Any]) -> Section:
        is_rated, several = "max_r" in found, found["n_features"] > 1
        times = f"{found['n_significant_windows']:,} of {count(found['n_windows'], self.time)}"
        places = f"{found['n_features_at_some_time']:,} of {count(found['n_features'], self.noun)}"
        if several:
            times = f"{times} in at least one {self.noun}, and at least once in {places}"
        text = (
            f"In {found['n_subjects']} subjects, {self.measure} was {found['mean']:.3f} on "
            f"average. It was above chance at {times}. A {self.time} that passes need not differ "
            "from one that does not. Whatever all subjects have at the same moments, such as head "
            "motion, passes the test too."
        )
        chosen = "the strongest link to the rating" if is_rated else "the highest mean"
        caption = f"The course of {self.measure}" + f" in the {self.noun} with {chosen}" * several
        rows = self.noun
        if found["n_features"] > MOST_ROWS:
            rows = f"of the {count(MOST_ROWS, self.noun)} with the highest mean"
        caption += ", the mean rating" * is_rated + f", and a row for each {rows}" * several
        blocks: list[Any] = [
            text,
            Picture(self.results.path(f"figures/{stem}_course.png"), f"{caption}."),
        ]
        if is_rated:
            blocks += self._map(
                f"{stem}_rating",
                f"The correlation with {self.settings.behavior}, coloured if significant.",
                "Red: more synchrony when the rating is high. Blue: more when it is low.",
            )
        blocks += self._map(stem, "The mean over time, coloured if above chance.")
        if self.is_pattern:
            table = self.results.table(f"tables/{stem}_features.tsv")
            table = table.sort_values("mean", ascending=False)
            blocks.append(Tabular(table, "Each region, with family-wise p-values.", 12))
        return Section(condition, blocks)


def describe_dynamics(results: ReportInputs, settings: DynamicsSettings) -> Findings:
    """Put the results into words, sections and the summary."""
    report = _Report(results, settings)
    stems = {name: f"condition-{file_label(name)}" for name in results.study["conditions"]}
    conditions = {name: report.summary(stem) for name, stem in stems.items()}
    keys = [f"{stem}{part}/about" for part in ("", "_rating") for stem in stems.values()]
    told = [results.json(key) for key in keys if key in results]
    methods = list(dict.fromkeys(about["methods"] for about in told))
    if report.is_pattern:
        atlas = settings.atlas.name if settings.atlas and results.fact("has_regions") else None
        methods.append(
            f"The regions were those of {atlas}." if atlas else "All features were one region."
        )
    elif settings.min_cluster and (kind := results.study["kind"]) != "parcels":
        size = f"{settings.min_cluster:g} {'mm³' if kind == 'volume' else 'mm²'}"
        maps = "maps of the mean and of the link to the rating" if settings.behavior else "mean map"
        methods.append(f"Clusters smaller than {size} were dropped from the {maps}.")
    if settings.behavior:
        convolved = ", convolved with a haemodynamic response" * settings.hrf
        methods.append(f"The rating was {settings.behavior}{convolved}.")
    return Findings(
        report.headline(conditions),
        {"measure": settings.measure, "conditions": conditions},
        [report.section(name, stem, conditions[name]) for name, stem in stems.items()],
        " ".join(methods),
        told[0]["references"],
    )
