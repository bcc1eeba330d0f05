from natflow.io._outputs import read_summary as read_summary
from natflow.spaces._model import Model as Model
from natflow.spaces._model_file import read_model as read_model
from natflow.study._loading import load_study as load_study
from natflow.study._run import Run as Run
from natflow.study._study import Study as Study
