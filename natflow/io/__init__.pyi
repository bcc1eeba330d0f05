from natflow.io._outputs import read_summary
from natflow.study._loading import load_study
from natflow.study._run import Run
from natflow.study._study import Study
from natflow.workflows.align._model import Model
from natflow.workflows.align._model_file import read_model

__all__ = ["Model", "Run", "Study", "load_study", "read_model", "read_summary"]
