from ._model import Model
from ._model_file import read_model
from ._outputs import read_summary
from ._run import Run
from ._study import Study
from ._study_loading import load_study

__all__ = ["Model", "Run", "Study", "load_study", "read_model", "read_summary"]
