from natflow.nodes.connectivity._connectivity import correlation_matrix as correlation_matrix
from natflow.nodes.connectivity._isfc_tests import isfc_contrast as isfc_contrast
from natflow.nodes.connectivity._isfc_tests import isfc_test as isfc_test
from natflow.nodes.connectivity._seeds import region_mask as region_mask
