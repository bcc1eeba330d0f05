"""What the states say about groups: their sequences, metrics and key edges."""

from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from nipype.interfaces.base import traits

from natflow.interfaces._base import (
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.io._tables import read_result_table
from natflow.methods.clustering._key_edges import between_group_t, expressed, strongest_edges
from natflow.methods.clustering._state_metrics import transition_counts
from natflow.methods.clustering._state_null import (
    CourseTest,
    dissimilarity_test,
    group_tests,
    outside_null,
    random_states,
)
from natflow.methods.connectivity._isfc import number_names
from natflow.methods.resampling._fdr import benjamini_hochberg
from natflow.workflows.states.steps._clustering import LABELS, STATES
from natflow.workflows.states.steps._isfc import per_run

if TYPE_CHECKING:
    from pandas import DataFrame

_WINDOWS = "a row per metric, group and window (.tsv)"


class RunInputs(StepInputs):
    labels = input_file(LABELS)
    subjects = per_run("each run's subject", mandatory=True)
    groups = per_run("each run's group; one group, all, if not given")
    window = traits.Float(mandatory=True, desc="length of a window, in seconds")
    step = traits.Float(mandatory=True, desc="seconds from one window to the next")


def window_times(step: Step, n_windows: int) -> np.ndarray:
    """Return the middle of each window, in seconds."""
    return step.inputs.window / 2 + step.inputs.step * np.arange(n_windows)


def _members(step: Step, n_runs: int) -> dict[str, np.ndarray]:
    groups = step._optional("groups") or ["all"] * n_runs
    return {group: np.array(groups) == group for group in dict.fromkeys(groups)}


class _SequencesInputs(RunInputs):
    repeats = per_run("which viewing each run is")


class _SequencesOutputs(StepOutputs):
    sequences = output_file("each run's state, from 1, in each window (.tsv)")
    transitions = output_file("how often each state gives way to each other (.tsv)")


class StateSequences(Step):
    input_spec = _SequencesInputs
    output_spec = _SequencesOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        labels = np.load(self.inputs.labels)
        n_runs, n_windows = labels.shape
        about = {
            "subject": self.inputs.subjects,
            "run": self._optional("repeats") or ["1"] * n_runs,
            "group": self._optional("groups") or ["all"] * n_runs,
        }
        table = pd.DataFrame({name: np.repeat(each, n_windows) for name, each in about.items()})
        table["time"] = np.tile(window_times(self, n_windows), n_runs)
        table["state"] = pd.Series(labels.ravel() + 1, dtype="Int64").mask(labels.ravel() < 0)
        counts = transition_counts(labels, int(labels.max()) + 1)
        before, after = np.nonzero(counts)
        changes = pd.DataFrame(
            {"from": before + 1, "to": after + 1, "count": counts[before, after]}
        )
        return {
            "sequences": self._save_table("sequences", table),
            "transitions": self._save_table("transitions", changes),
        }


class _MetricsInputs(RunInputs):
    null = input_files("states of the surrogates, from 0 on; else the paper's nulls", False)
    draws = traits.Int(998, usedefault=True, desc="permutations of groups, or random labels")
    seed = traits.Int(0, usedefault=True, desc="seed of the draws")


class _MetricsOutputs(StepOutputs):
    windows = output_file(_WINDOWS)
    courses = output_file("the same values, with a column per metric and group (.tsv)")
    means = output_file("each metric's mean over windows, with its null and p (.tsv)")
    null = output_file("how often the null gives each homogeneity and idiosyncrasy (.tsv)")


class StateMetrics(Step):
    input_spec = _MetricsInputs
    output_spec = _MetricsOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        labels = np.load(self.inputs.labels)
        paths = self._optional("null")
        shifted = np.concatenate([np.load(path) for path in paths]) if paths else None
        times = window_times(self, labels.shape[1])
        windows, means, clouds, courses = [], [], [], {"time": times}
        for group, tests, outside in self._tests(labels, shifted):
            for metric, test in tests.items():
                about = {"metric": metric, "group": group}
                windows.append(pd.DataFrame(about | {"time": times} | _columns(test)))
                if shifted is None:
                    windows[-1]["outside_null"] = outside
                means.append(about | _summary(test))
                courses[f"{metric}, {group}"] = test.values
            if "homogeneity" in tests:
                drawn = pd.DataFrame({metric: test.null.ravel() for metric, test in tests.items()})
                clouds.append(drawn.value_counts(normalize=True).reset_index().assign(group=group))
        return {
            "windows": self._save_table("windows", pd.concat(windows)),
            "courses": self._save_table("courses", pd.DataFrame(courses)),
            "means": self._save_table("means", pd.DataFrame(means)),
            "null": self._save_table("null", pd.concat(clouds)),
        }

    def _tests(
        self, labels: np.ndarray, shifted: np.ndarray | None
    ) -> Iterator[tuple[str, dict[str, CourseTest], np.ndarray | None]]:
        """Yield each group's or pair's tests, and where the paper would call them significant."""
        inputs, members = self.inputs, _members(self, len(labels))
        overlap = max(1.0, inputs.window / inputs.step)
        for group, runs in members.items():
            if shifted is None:
                null = random_states(labels[runs], inputs.draws, inputs.seed)
                tests = group_tests(labels[runs], null, None)
                yield group, tests, outside_null(tests)
            else:
                yield group, group_tests(labels[runs], shifted[:, runs], overlap), None
        units = np.arange(len(labels)) if shifted is None else number_names(inputs.subjects)
        for one, other in combinations(members, 2):
            runs = members[one] | members[other]
            test = dissimilarity_test(
                labels[runs],
                members[one][runs],
                units[runs],
                draws=inputs.draws,
                seed=inputs.seed,
                shifted=None if shifted is None else shifted[:, runs],
                overlap=overlap,
            )
            yield f"{one} vs {other}", {"dissimilarity": test}, test.values > test.null.max(axis=0)


def _columns(test: CourseTest) -> dict[str, Any]:
    null = test.null if test.per_window else test.null[~np.isnan(test.null)]
    low, high = np.quantile(null, [0.025, 0.975], axis=0)
    return {"value": test.values, "null_low": low, "null_high": high, "p": test.p}


def _summary(test: CourseTest) -> dict[str, float]:
    return {
        "mean": np.nanmean(test.values),
        "tested": test.tested_mean,
        "null_mean": np.nanmean(test.null),
        "p": test.p_mean,
    }


class _ThresholdInputs(StepInputs):
    windows = input_file(_WINDOWS)
    fdr = traits.Float(0.05, usedefault=True, desc="false discovery rate within each course")


class _ThresholdOutputs(StepOutputs):
    windows = output_file("the same table, with q and significant (.tsv)")


class SignificantWindows(Step):
    input_spec = _ThresholdInputs
    output_spec = _ThresholdOutputs

    def _compute(self) -> dict[str, Any]:
        table = read_result_table(self.inputs.windows)
        if "outside_null" in table:
            table = table.rename(columns={"outside_null": "significant"})
        else:
            table["q"] = table.groupby(["metric", "group"])["p"].transform(benjamini_hochberg)
            table["significant"] = table["q"] <= self.inputs.fdr
        return {"windows": self._save_table("windows", table)}


class _KeyEdgesInputs(StepInputs):
    labels = input_file(LABELS)
    states = input_file(STATES)
    groups = per_run("each run's group; one group, all, if not given")
    windows = input_file(_WINDOWS)
    space = input_file("the space, which names the regions")
    share = traits.Float(0.25, usedefault=True, desc="share of the edges to keep")


class _KeyEdgesOutputs(StepOutputs):
    edges = output_file("the strongest edges at the peak of each metric; regions from 1 (.tsv)")
    degrees = output_file("each region's degree in those graphs (.tsv)")


class KeyEdges(Step):
    input_spec = _KeyEdgesInputs
    output_spec = _KeyEdgesOutputs

    def _compute(self) -> dict[str, Any]:
        import networkx as nx
        import pandas as pd

        from natflow.spaces._space import read_space

        names = read_space(self.inputs.space).names or None
        edges, degrees = [], []
        for about, values in self._patterns(read_result_table(self.inputs.windows)):
            graph = strongest_edges(values, self.inputs.share)
            listed = nx.to_pandas_edgelist(graph).reindex(columns=["source", "target", "weight"])
            found = {
                "first": listed.source + 1,
                "second": listed.target + 1,
                "value": listed.weight,
            }
            edges.append(pd.DataFrame(about | found))
            found = {"number": np.arange(len(graph)) + 1, "region": names}
            degrees.append(pd.DataFrame(about | found | {"degree": dict(graph.degree).values()}))
        return {
            "edges": self._save_table("edges", pd.concat(edges)),
            "degrees": self._save_table("degrees", pd.concat(degrees)),
        }

    def _patterns(self, windows: "DataFrame") -> Iterator[tuple[dict[str, Any], np.ndarray]]:
        """Yield the mean where homogeneity peaks, the SD for idiosyncrasy, t for dissimilarity."""
        labels, states = np.load(self.inputs.labels), np.load(self.inputs.states)
        members = _members(self, len(labels))
        compared = {f"{a} vs {b}": (a, b) for a, b in combinations(members, 2)}
        for (metric, group), course in windows.groupby(["metric", "group"], sort=False):
            peak = int(np.argmax(course["value"].fillna(-1)))
            parts = compared[group] if metric == "dissimilarity" else (group,)
            rows = [expressed(states, labels[members[part], peak]) for part in parts]
            if metric == "dissimilarity":
                statistic, values = "t", between_group_t(*rows)
            elif metric == "homogeneity":
                statistic, values = "mean", rows[0].mean(axis=0)
            else:
                statistic, values = "SD", rows[0].std(axis=0, ddof=1)
            time = course["time"].iloc[peak]
            yield {"metric": metric, "group": group, "time": time, "statistic": statistic}, values
