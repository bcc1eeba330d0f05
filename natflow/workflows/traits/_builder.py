"""Inter-subject RSA: where the ISC of pairs of subjects goes with their scores."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from nipype.pipeline.engine import Workflow

from natflow.io._outputs import file_label
from natflow.methods.traits._pair_models import MODELS
from natflow.methods.traits._trait_test import MIN_SUBJECTS, Traits
from natflow.nodes.traits._trait_test import trait_test
from natflow.study._checks import too_few_subjects, unequal_lengths
from natflow.study._memory import StudySource
from natflow.study._participants import read_participants
from natflow.study._study import Study
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Handle
from natflow.workflows.traits._inputs import Predictor, covariates, predictors
from natflow.workflows.traits._settings import TraitsSettings
from natflow.workflows.traits.report._figures import pairs_figure


def init_traits_wf(
    study: StudySource,
    output_dir: str | Path,
    settings: TraitsSettings | None = None,
    *,
    name: str = "traits",
) -> Workflow:
    """Build the workflow that relates inter-subject correlation to subjects' scores.

    Parameters
    ----------
    study : Study or path
        A study table or a folder of BIDS derivatives.
    output_dir : path
        Gets the report, maps and tables; the cache is its ``work`` folder.
    settings : TraitsSettings
        Names the ``participants`` table and its ``scores``, or a table of ``pairs``.

    Outputs
    -------
    outputnode.output_dir
    """
    settings = settings or TraitsSettings()
    flow = CommandFlow("traits", study, output_dir, settings, check=check_traits, name=name)
    tests = [test for c in flow.study.conditions for test in _add_tests(flow, settings, c)]
    for fact, test in tests:
        stem, title = fact["stem"], f"{fact['condition']}: {fact['name']}"
        flow.deliver_map(f"{stem}_stat-r", test["statistic"])
        flow.deliver_map(f"{stem}_stat-pfwe", test["p"], outside=1)
        flow.deliver_clusters(
            stem,
            "r",
            test["thresholded"],
            settings.min_cluster,
            unthresholded=test["statistic"],
            like=[other["thresholded"] for about, other in tests if about["name"] == fact["name"]],
            title=title + f", {fact['model']} model" * (fact["model"] in MODELS),
            label="Spearman's r",
        )
        flow.out.show(f"{stem}/p", test["p"])
        flow.out.show(f"{stem}/about", test["about"])
    flow.out.fact("tests", [fact for fact, _ in tests])
    return flow.finish()


def check_traits(study: Study, settings: TraitsSettings) -> Iterator[str]:
    """Yield what keeps a study from this analysis."""
    yield from unequal_lengths(study)
    yield from (too_few := list(too_few_subjects(study, MIN_SUBJECTS)))
    if not settings.scores and not settings.pairs:
        columns = read_participants(study.participants).score_columns if study.participants else []
        has = f"; {study.participants} has {', '.join(columns[:20])}" * bool(columns)
        yield f"name what to relate ISC to, with --participants and --scores, or with --pairs{has}"
    for condition in () if too_few or study._faulty else study.conditions:
        subjects = list(dict.fromkeys(run.subject for run in study.runs_of(condition)))
        held = covariates(study, settings, subjects)
        for name, model, values, file in predictors(study, settings, subjects):
            try:
                Traits(values, "mean" if model == "mean" else "nearest", held, len(subjects))
            except ValueError as error:
                what = f", column {name!r}" * (model in MODELS)
                yield f"{file}{what}, for the subjects of {condition!r}: {error}"
                break


def _inputs(predictor: Predictor) -> dict[str, Any]:
    if predictor.model in MODELS:
        return {"score": predictor.values.tolist(), "model": predictor.model}
    return {"pairs": predictor.values}


def _n_orders(scores: np.ndarray) -> int:
    """Return in how many ways scores can be dealt out to the subjects; ties make them fewer."""
    ties = np.unique(scores, return_counts=True)[1]
    return math.factorial(len(scores)) // math.prod(math.factorial(int(n)) for n in ties)


def _add_tests(
    flow: CommandFlow, settings: TraitsSettings, condition: str
) -> Iterator[tuple[dict[str, str], Handle]]:
    """Add a condition's tests with their figures of pairs; yield what each is, and its step."""
    series = flow.joined(flow.runs.of(condition=condition))
    subjects = [run.subject for run in series.runs]
    held = covariates(flow.study, settings, subjects)
    for predictor in predictors(flow.study, settings, subjects):
        name, model, values, _ = predictor
        what = f"score-{file_label(name)}_" * (model in MODELS)
        stem = f"condition-{file_label(condition)}_{what}model-{model}"
        label = stem.replace("-", "_")
        test = flow.add(
            trait_test(name=label, draws=settings.permutations, alpha=settings.alpha),
            series=series,
            covariates=held.T.tolist(),
            seed=settings.seed,
            **_inputs(predictor),
        )
        figure = flow.add(
            pairs_figure(name=f"pairs_{label}", model=model),
            scores=values if model in MODELS else None,
            peak=test["peak"],
            space=flow.space,
        )
        flow.out.deliver(f"figures/{stem}_pairs.png", figure["figure"])
        included = Traits(values, "nearest", held, len(subjects)).included
        # With covariates, residuals are permuted, and those need not be tied.
        is_plain = model in MODELS and not settings.covariates
        if is_plain and (n := _n_orders(values[included])) < 1 / settings.alpha:
            flow.out.notice(
                f"In {condition}, the subjects' values of {name} can be put in only {n:,} distinct "
                f"orders, so no p can be much below {1 / n:.2g}. Finding nothing says nothing here."
            )
        for subject in np.array(subjects)[~included]:
            why = "has no value for it" + ", or none for a covariate" * bool(settings.covariates)
            flow.out.exclude(f"{subject}, from the tests of {name}", why)
        yield {"stem": stem, "condition": condition, "name": name, "model": model}, test
