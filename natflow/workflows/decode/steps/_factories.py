"""Decoding categories from activation patterns. Here ``size.runs`` counts excerpts."""

from typing import Any

from natflow.interfaces._node import TYPICAL, DataSize, StepNode, step_node
from natflow.workflows.decode.steps import _patterns as patterns
from natflow.workflows.decode.steps import _selection as selection
from natflow.workflows.decode.steps import _svm as svm
from natflow.workflows.decode.steps._audio import AcousticDecoding, AcousticFeatures
from natflow.workflows.decode.steps._figures import AcousticFigure, RocFigure


def svm_fit_seconds(n_patterns: float) -> float:
    """Return about how long one SVM takes on the Gram matrix of so many patterns."""
    return 3e-4 + 5e-8 * n_patterns**2


def _gram_gb(size: DataSize) -> float:
    return 0.1 + 6 * 8e-9 * size.runs**2


def _patterns_gb(size: DataSize) -> float:
    return 4e-9 * size.runs * size.features


def _product_minutes(size: DataSize) -> float:
    return 0.05 + size.runs * (size.runs + 500) * size.features / 5e11


def describe_excerpts(*, name: str = "describe_excerpts", **inputs: Any) -> StepNode:
    """Write down each excerpt's class, subject, run and stimulus, which the folds respect."""
    return step_node(patterns.DescribeExcerpts(**inputs), name, small=True)


def define_regions(*, name: str = "define_regions", **inputs: Any) -> StepNode:
    """Take the atlas's regions, or the parcels; with neither, cut the space into up to 64 tiles."""
    return step_node(patterns.DefineRegions(**inputs), name, mem_gb=0.1, small=True)


def activation_patterns(
    *, name: str = "activation_patterns", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Estimate a pattern for each excerpt of one run, by a GLM with a regressor for each."""
    return step_node(
        patterns.ActivationPatterns(**inputs),
        name,
        mem_gb=0.5 + size.run_gb,
        minutes=0.05 + size.run_gb / 2,
        small=size.run_gb < 0.005,
    )


def stack_patterns(
    *, name: str = "stack_patterns", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Put all runs' patterns on one scale, in one array.

    A run without rest is measured against the mean of its own excerpts or, if they are of one
    class, of its subject's; where each subject has one class, of everyone's.
    """
    return step_node(patterns.StackPatterns(**inputs), name, mem_gb=0.2 + _patterns_gb(size))


def connectivity_patterns(
    *, name: str = "connectivity_patterns", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Correlate the regions' mean series within each excerpt of one run."""
    interface = patterns.ConnectivityPatterns(**inputs)
    return step_node(interface, name, mem_gb=0.1 + size.run_gb, small=size.run_gb < 0.005)


def gram_matrix(*, name: str = "gram_matrix", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Take the inner products of all patterns, after which no SVM need read a voxel."""
    memory = _gram_gb(size) + 2 * _patterns_gb(size)
    interface = patterns.GramMatrix(**inputs)
    return step_node(interface, name, mem_gb=memory, minutes=_product_minutes(size))


def cross_validate(
    *, name: str = "cross_validate", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Decode each pair of classes in held-out subjects, by a linear SVM, SVR or PCR."""
    minutes = 0.1 + 5 * svm_fit_seconds(size.runs)
    return step_node(svm.CrossValidate(**inputs), name, mem_gb=_gram_gb(size), minutes=minutes)


def accuracy_null(
    *, name: str = "accuracy_null", size: DataSize = TYPICAL, minutes: float = 1.0, **inputs: Any
) -> StepNode:
    """Repeat the SVM's cross-validation with labels shuffled within runs or subjects."""
    return step_node(svm.AccuracyNull(**inputs), name, mem_gb=_gram_gb(size), minutes=minutes)


def score_decoders(*, name: str = "score_decoders", **inputs: Any) -> StepNode:
    """Tabulate decoders' balanced accuracy, sensitivity, specificity and ROC."""
    return step_node(svm.ScoreDecoders(**inputs), name, mem_gb=0.1)


def bootstrap_svm(
    *, name: str = "bootstrap_svm", size: DataSize = TYPICAL, minutes: float = 1.0, **inputs: Any
) -> StepNode:
    """Refit each pair's SVM to bootstrap samples of subjects."""
    interface = selection.BootstrapSvm(**inputs)
    return step_node(interface, name, mem_gb=_gram_gb(size), minutes=minutes)


def stable_weights(
    *, name: str = "stable_weights", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Test each SVM weight by the ratio of its mean to its spread over the bootstraps."""
    memory = _gram_gb(size) + 2 * _patterns_gb(size)
    interface = selection.StableWeights(**inputs)
    return step_node(interface, name, mem_gb=memory, minutes=3 * _product_minutes(size))


def eliminate_features(
    *, name: str = "eliminate_features", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Refit each pair's SVM again and again, each time without the fifth of least weight."""
    memory = _gram_gb(size) + 4 * _patterns_gb(size)
    interface = selection.EliminateFeatures(**inputs)
    return step_node(interface, name, mem_gb=memory, minutes=5 * _product_minutes(size))


def significant_regions(*, name: str = "significant_regions", **inputs: Any) -> StepNode:
    """Choose, for each class and method, the regions with the highest share of selected voxels."""
    return step_node(selection.SignificantRegions(**inputs), name, mem_gb=0.2)


def name_regions(*, name: str = "name_regions", **inputs: Any) -> StepNode:
    """Choose regions by name, number or pattern."""
    return step_node(selection.NameRegions(**inputs), name, small=True)


def acoustic_features(*, name: str = "acoustic_features", **inputs: Any) -> StepNode:
    """Describe each stimulus's timbre, dynamics, tonality and rhythm. Needs the extra ``audio``."""
    minutes = 1 + sum(seconds or 1800 for seconds in inputs.get("seconds", ())) / 3000
    return step_node(AcousticFeatures(**inputs), name, mem_gb=0.7, minutes=minutes)


def acoustic_decoding(*, name: str = "acoustic_decoding", **inputs: Any) -> StepNode:
    """Decode the classes from the sound alone, by a linear SVM tested on held-out stimuli."""
    return step_node(AcousticDecoding(**inputs), name, mem_gb=0.1)


def roc_figure(*, name: str = "roc_figure", **inputs: Any) -> StepNode:
    """Draw the ROC curves and the confusions between classes."""
    return step_node(RocFigure(**inputs), name, mem_gb=0.1)


def acoustic_figure(*, name: str = "acoustic_figure", **inputs: Any) -> StepNode:
    """Draw each class's MFCCs and spectral centroid."""
    return step_node(AcousticFigure(**inputs), name, mem_gb=0.1)
