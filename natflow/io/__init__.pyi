from ._study import Study
from ._study_loading import load_study

__all__ = ["Study", "load_study"]
