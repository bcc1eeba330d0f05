from natflow.methods.connectivity._connectivity import correlation_matrix as correlation_matrix
from natflow.methods.connectivity._connectivity import edge_matrix as edge_matrix
from natflow.methods.connectivity._isfc import isfc as isfc
from natflow.methods.connectivity._windowed_isfc import windowed_isfc as windowed_isfc
