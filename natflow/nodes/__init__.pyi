from ._ratings import load_ratings

__all__ = ["load_ratings"]
