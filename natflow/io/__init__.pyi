from ._study_loading import load_study

__all__ = ["load_study"]
