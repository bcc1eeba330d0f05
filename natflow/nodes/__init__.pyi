from ._cleaning import clean, despike
from ._delivery import publish
from ._ratings import load_ratings
from ._spaces import define_space, load_atlas, load_mask, load_run

__all__ = [
    "clean",
    "define_space",
    "despike",
    "load_atlas",
    "load_mask",
    "load_ratings",
    "load_run",
    "publish",
]
