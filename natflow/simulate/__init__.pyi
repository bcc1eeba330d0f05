from ._isc import simulate_isc_study

__all__ = ["simulate_isc_study"]
