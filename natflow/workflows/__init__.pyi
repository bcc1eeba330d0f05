from ._isc import init_isc_wf

__all__ = ["init_isc_wf"]
