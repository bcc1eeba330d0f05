from natflow.workflows.affect._demo import simulate_affect_study as simulate_affect_study
from natflow.workflows.align._demo import simulate_align_study as simulate_align_study
from natflow.workflows.decode._demo import simulate_decode_study as simulate_decode_study
from natflow.workflows.dynamics._demo import simulate_dynamics_study as simulate_dynamics_study
from natflow.workflows.isc._demo import simulate_isc_study as simulate_isc_study
from natflow.workflows.isfc._demo import simulate_isfc_study as simulate_isfc_study
from natflow.workflows.pls._demo import simulate_pls_study as simulate_pls_study
from natflow.workflows.preprocess._demo import (
    simulate_preprocess_study as simulate_preprocess_study,
)
from natflow.workflows.states._demo import simulate_states_study as simulate_states_study
from natflow.workflows.traits._demo import simulate_traits_study as simulate_traits_study
