"""A factory per step: a ready Nipype node that states its memory, threads and time."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
