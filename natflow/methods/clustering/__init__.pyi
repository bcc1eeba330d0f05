from natflow.methods.clustering._rows import consensus_kmeans as consensus_kmeans
from natflow.methods.clustering._rows import kmeans as kmeans
from natflow.methods.clustering._states import IsfcStates as IsfcStates
from natflow.methods.clustering._states import states_test as states_test
