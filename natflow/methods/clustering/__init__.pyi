from natflow.methods.clustering._rows import consensus_kmeans as consensus_kmeans
from natflow.methods.clustering._rows import kmeans as kmeans
