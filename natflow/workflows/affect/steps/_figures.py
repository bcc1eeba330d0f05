"""Steps that draw decoded affect against labels and ratings."""

from natflow.interfaces._kinds import FromJson, FromNpz, FromTable
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.workflows.affect.plan._layout import LayoutFile

_FIGURE = {"figure": "The figure."}
_DRAWING = Needs(0.2)


@step(_FIGURE, needs=_DRAWING)
def subject_accuracy_figure(table: FromTable, alpha: float = 0.05) -> Outputs:
    """Draw each subject's accuracy, and whether it is significant by itself."""
    from natflow.workflows.affect.report._figures import subjects_figure

    return {"figure": subjects_figure(table, alpha)}


@step(_FIGURE, needs=_DRAWING)
def decoded_course_figure(
    layout: LayoutFile, courses: FromNpz, about: FromJson, label: int = 0
) -> Outputs:
    """Draw each film's decoded course over its ratings, with the null of their correlation.

    Parameters
    ----------
    layout
        From `label_volumes`.
    courses, about
        From `compare_courses`.
    label
        The label's number, from 0.
    """
    from natflow.workflows.affect.report._figures import Course, course_figure

    columns = courses["seconds"], courses["decoded"][:, label], courses["rated"][:, label]
    films = {
        name: Course(*(values[courses["film"] == film] for values in columns))
        for film, name in enumerate(layout.films)
    }
    name, high, null = layout.labels[label], layout.levels[label][1], courses.get(f"null_{label}")
    return {"figure": course_figure(films, name, high, about.get(name), null)}


@step(_FIGURE, needs=_DRAWING)
def film_means_figure(layout: LayoutFile, means: FromNpz) -> Outputs:
    """Draw each film's mean decoded probability against its mean rating.

    Parameters
    ----------
    layout
        From `label_volumes`.
    means
        From `compare_film_means`.
    """
    from natflow.workflows.affect.report._figures import film_means_figure as draw

    return {"figure": draw(means["decoded"], means["rated"], layout.labels, layout.films)}
