"""Steps that test decoded labels and courses."""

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
from natflow.methods.decoding._affect_folds import Decoded
from natflow.workflows.affect.plan._layout import Layout, known_mean, read_layout
from natflow.workflows.affect.steps._features import layout_trait

if TYPE_CHECKING:
    from pandas import DataFrame

MIN_RATED_FILMS = 4
_MIN_RATED_VOLUMES = 10


def _published_trait() -> Any:
    return traits.Bool(False, usedefault=True, desc="use the paper's test")


def _arrays(path: str) -> dict[str, np.ndarray]:
    with np.load(path) as stored:
        return dict(stored)


class ScoreDecodingInputs(StepInputs):
    layout = layout_trait()
    decoded = input_files("from every chunk of decode_folds, or from decode_with_model")
    published = _published_trait()


class ScoreDecodingOutputs(StepOutputs):
    probability = output_file("volume x label probabilities of the high class (.npy)")
    volumes = output_file("the same for every subject, film and volume (.tsv)")
    table = output_file("balanced accuracy by label and subject (.tsv)")
    about = output_file("mean accuracies and their p-values, by label (.json)")


class ScoreDecoding(Step):
    """Gather the folds, and test accuracy against chance and alignment against none."""

    input_spec = ScoreDecodingInputs
    output_spec = ScoreDecodingOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        layout = read_layout(self.inputs.layout)
        sums, counts = np.zeros((3, *layout.level.shape)), np.zeros((len(layout.level), 1))
        for chunk in map(_arrays, self.inputs.decoded):
            # A volume that neither part of the films holds is decoded by both parts' models.
            for total, name in zip(sums, Decoded._fields, strict=True):
                np.add.at(total, chunk["rows"], chunk[name])
            np.add.at(counts, chunk["rows"], 1)
        decoded = Decoded(*(sums / counts))
        tables, about = [], {}
        for index, label in enumerate(layout.labels):
            table, about[label] = self._score(layout, decoded, index)
            tables.append(table)
        return {
            "probability": self._save_array("probability", decoded.probability),
            "volumes": self._save_table("decoded", _volume_table(layout, decoded.probability)),
            "table": self._save_table("accuracy", pd.concat(tables)),
            "about": self._save_json("accuracy", about),
        }

    def _score(self, layout: Layout, decoded: Decoded, label: int) -> tuple["DataFrame", dict]:
        import pandas as pd

        from natflow.methods.decoding import _affect_inference as tests

        level, subjects = layout.level[:, label], range(len(layout.subjects))
        volumes = np.bincount(layout.subject[level >= 0], minlength=len(subjects))
        names = {"label": layout.labels[label], "subject": layout.subjects}
        columns: dict[str, Any] = names | {"volumes": volumes}
        about: dict[str, Any] = {"n_volumes": volumes.sum()}
        for name in ("unaligned", "aligned"):
            decisions = getattr(decoded, name)[:, label]
            said, known = decisions > 0, np.where(np.isnan(decisions), -1, level)
            own = (layout.subject == subject for subject in subjects)
            columns[name] = np.array([tests.balanced_accuracy(said[r], known[r]) for r in own])
            about[name] = known_mean(columns[name], axis=0)
            about[f"p_{name}"] = self._p(layout, said, known, columns[name])
        pair = columns["aligned"], columns["unaligned"]
        if layout.trains_on_films and not self.inputs.published:
            rival = _on_labelled_films(layout, decoded.unaligned[:, label] > 0, level)[0]
            aligned = _on_labelled_films(layout, decoded.aligned[:, label] > 0, level)
            about["p_difference"] = tests.p_by_shifting_labels(*aligned, rival)
        else:
            about["p_difference"] = tests.p_wilcoxon(*pair, published=self.inputs.published)
        return pd.DataFrame(columns), about

    def _p(self, layout: Layout, said: np.ndarray, level: np.ndarray, scores: np.ndarray) -> float:
        from natflow.methods.decoding import _affect_inference as tests

        if (level < 0).all():
            return np.nan
        if self.inputs.published:
            return tests.p_binomial(said, level)
        if not layout.trains_on_films:
            return tests.p_over_subjects(scores)
        return tests.p_by_shifting_labels(*_on_labelled_films(layout, said, level))


def _on_labelled_films(
    layout: Layout, said: np.ndarray, level: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return (N,) answers and levels as (S, T), along the labelled films."""
    rows = layout.film_rows[:, layout.film_parts >= 0]
    return said[rows] & (rows >= 0), np.where(rows < 0, -1, level[rows])


def _volume_table(layout: Layout, probability: np.ndarray) -> "DataFrame":
    import pandas as pd

    rows = layout.film_rows[layout.film_rows >= 0]
    film, time = layout.film[rows], layout.time[rows]
    columns = {
        "subject": np.array(layout.subjects)[layout.subject[rows]],
        "film": np.array(layout.films)[film],
        "volume": time,
        "film_seconds": time * np.array(layout.film_trs)[film] - layout.lag,
    }
    decoded = {
        f"decoded_{n}": own for n, own in zip(layout.labels, probability[rows].T, strict=True)
    }
    return pd.DataFrame(columns | decoded)


class RatedInputs(StepInputs):
    layout = layout_trait()
    ratings = input_file("from label_volumes")
    probability = input_file("from score_decoding")
    draws = traits.Range(1, value=10_000, usedefault=True, desc="shuffles of the films")
    seed = traits.Int(0, usedefault=True, desc="seed of the shuffles")
    published = _published_trait()


class CompareCoursesOutputs(StepOutputs):
    table = output_file("the group's decoded course and mean ratings, by film and volume (.tsv)")
    courses = output_file("the same as arrays, with each label's null (.npz)")
    about = output_file("r, p and the kind of null for each label that has ratings (.json)")


class CompareCourses(Step):
    """Test the group's mean decoded course against continuous ratings."""

    input_spec = RatedInputs
    output_spec = CompareCoursesOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        from natflow.methods.decoding._affect_inference import centred_within, course_test

        layout = read_layout(self.inputs.layout)
        given = np.load(self.inputs.probability), _arrays(self.inputs.ratings)["continuous"]
        decoded, rated = (known_mean(layout.along_films(values), axis=0) for values in given)
        film = np.repeat(np.arange(len(layout.films)), layout.film_lengths)
        time = np.arange(len(film)) - layout.film_starts[film]
        seconds = time * np.array(layout.film_trs)[film] - layout.lag
        columns = {"film": np.array(layout.films)[film], "volume": time, "film_seconds": seconds}
        about, arrays = {}, {"film": film, "seconds": seconds, "decoded": decoded, "rated": rated}
        borders = layout.film_starts[1:-1]
        widen = layout.trains_on_films and not self.inputs.published
        for index, label in enumerate(layout.labels):
            columns |= {f"decoded_{label}": decoded[:, index], f"rated_{label}": rated[:, index]}
            if np.isfinite(rated[:, index]).sum() >= _MIN_RATED_VOLUMES:
                course, ratings = (
                    np.split(centred_within(own[:, index], layout.film_parts), borders)
                    for own in (decoded, rated)
                )
                draws, seed = self.inputs.draws, self.inputs.seed
                test = course_test(course, ratings, draws, seed, trained_on_them=widen)
                null = "film order" if test.shuffled else "circular shifts"
                about[label] = {"r": test.r, "p": test.p, "null": null, "draws": len(test.null)}
                arrays[f"null_{index}"] = test.null
        return {
            "table": self._save_table("courses", pd.DataFrame(columns)),
            "courses": self._save_arrays("courses", **arrays),
            "about": self._save_json("courses", about),
        }


class CompareFilmMeansInputs(RatedInputs):
    rois = input_file("from roi_means", mandatory=False)


class CompareFilmMeansOutputs(StepOutputs):
    table = output_file("decoded, rated and regional means, by subject and film (.tsv)")
    models = output_file("the mixed models' coefficients and AIC (.tsv)")
    means = output_file("subject x film x label decoded means and own ratings (.npz)")
    about = output_file("each label's mean Fisher z and p, and the models that failed (.json)")


class CompareFilmMeans(Step):
    """Compare each film's mean decoded probability with the subject's own rating of it."""

    input_spec = CompareFilmMeansInputs
    output_spec = CompareFilmMeansOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        from natflow.methods.decoding._affect_inference import film_test

        layout, rated = read_layout(self.inputs.layout), _arrays(self.inputs.ratings)["own"]
        means = layout.film_means(np.load(self.inputs.probability))
        decoder = {f"decoded {name}": means[..., i] for i, name in enumerate(layout.labels)}
        rois = {}
        if path := self._optional("rois"):
            stored = _arrays(path)
            rois = {str(name): stored["means"][..., i] for i, name in enumerate(stored["names"])}
        models = {"decoder": decoder} | ({"regions": rois, "both": decoder | rois} if rois else {})
        about: dict[str, Any] = {"rois": list(rois), "labels": {}, "failed": []}
        options = {"published": self.inputs.published, "trained_on_them": layout.trains_on_films}
        rows, own = [], {}
        for index, label in enumerate(layout.labels):
            own[f"rated {label}"] = outcome = rated[..., index]
            if np.isfinite(outcome).any(axis=0).sum() >= MIN_RATED_FILMS:
                draws = self.inputs.draws, self.inputs.seed
                test = film_test(means[..., index], outcome, *draws, **options)
                n = np.isfinite(test.z).sum()
                about["labels"][label] = {"mean_z": test.mean_z, "p": test.p, "n_subjects": n}
                rows += _mixed_models(label, outcome, models, about["failed"])
        names = np.meshgrid(layout.subjects, layout.films, indexing="ij")
        columns = dict(zip(("subject", "film"), names, strict=True)) | decoder | own | rois
        table = pd.DataFrame({n.replace(" ", "_"): v.ravel() for n, v in columns.items()})
        header = ["rating", "model", "term", "coefficient", "se", "p", "aic", "n"]
        return {
            "table": self._save_table("film_means", table),
            "models": self._save_table("mixed_models", pd.DataFrame(rows, columns=header)),
            "means": self._save_arrays("means", decoded=means, rated=rated),
            "about": self._save_json("film_means", about),
        }


def _mixed_models(
    label: str, outcome: np.ndarray, models: dict[str, dict[str, np.ndarray]], failed: list[Any]
) -> list[tuple[Any, ...]]:
    from natflow.methods.decoding._mixed_models import fit_random_intercept

    rows = []
    for name, predictors in models.items():
        try:
            fit = fit_random_intercept(outcome, predictors)
        except ValueError as error:
            failed.append((f"the mixed model of {label} on the {name}", str(error)))
            continue
        terms = zip(fit.terms, fit.coefficients, fit.errors, fit.p, strict=True)
        rows += [(label, name, *term, fit.aic, fit.n) for term in terms]
    return rows
