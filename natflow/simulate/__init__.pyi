from natflow.workflows.affect._demo import simulate_affect_study
from natflow.workflows.align._demo import simulate_align_study
from natflow.workflows.decode._demo import simulate_decode_study
from natflow.workflows.isc._demo import simulate_isc_study
from natflow.workflows.pls._demo import simulate_pls_study
from natflow.workflows.preprocess._demo import simulate_preprocess_study
from natflow.workflows.states._demo import simulate_states_study

__all__ = [
    "simulate_affect_study",
    "simulate_align_study",
    "simulate_decode_study",
    "simulate_isc_study",
    "simulate_pls_study",
    "simulate_preprocess_study",
    "simulate_states_study",
]
