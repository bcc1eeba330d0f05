"""Steps that draw decoded affect against ratings."""

from typing import TYPE_CHECKING

import numpy as np
from nipype.interfaces.base import traits

from natflow.interfaces._base import (
    FigureStep,
    StepInputs,
    input_file,
)
from natflow.io._json import read_json
from natflow.workflows.affect.plan._layout import read_layout
from natflow.workflows.affect.steps._features import layout_trait

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CourseFigureInputs(StepInputs):
    layout = layout_trait()
    courses = input_file("from compare_courses")
    about = input_file("from the same")
    label = traits.Int(0, usedefault=True, desc="the label's number")


class CourseFigure(FigureStep):
    """Draw each film's decoded course over its ratings, and the null."""

    input_spec = CourseFigureInputs

    def _draw(self) -> "Figure":
        from natflow.workflows.affect.report._figures import Course, course_figure

        layout, arrays = read_layout(self.inputs.layout), dict(np.load(self.inputs.courses))
        index = self.inputs.label
        columns = arrays["seconds"], arrays["decoded"][:, index], arrays["rated"][:, index]
        courses = {
            name: Course(*(values[arrays["film"] == film] for values in columns))
            for film, name in enumerate(layout.films)
        }
        test = read_json(self.inputs.about).get(layout.labels[index])
        null = arrays.get(f"null_{index}")
        return course_figure(courses, layout.labels[index], layout.levels[index][1], test, null)


class FilmMeansFigureInputs(StepInputs):
    layout = layout_trait()
    means = input_file("from compare_film_means")


class FilmMeansFigure(FigureStep):
    """Draw each film's mean decoded probability against its mean rating."""

    input_spec = FilmMeansFigureInputs

    def _draw(self) -> "Figure":
        from natflow.workflows.affect.report._figures import film_means_figure

        layout, arrays = read_layout(self.inputs.layout), dict(np.load(self.inputs.means))
        return film_means_figure(arrays["decoded"], arrays["rated"], layout.labels, layout.films)
