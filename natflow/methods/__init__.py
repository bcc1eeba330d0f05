"""The mathematics: arrays in, arrays or small frozen results out."""

from natflow._exports import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__)
