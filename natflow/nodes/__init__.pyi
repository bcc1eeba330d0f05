from ._cleaning import clean, despike
from ._delivery import publish
from ._ratings import load_ratings

__all__ = ["clean", "despike", "load_ratings", "publish"]
