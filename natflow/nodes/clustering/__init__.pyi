from natflow.nodes.clustering._kmeans import consensus_kmeans as consensus_kmeans
from natflow.nodes.clustering._kmeans import kmeans as kmeans
