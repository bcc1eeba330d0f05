from natflow.methods.connectivity._connectivity import correlation_matrix as correlation_matrix
from natflow.methods.connectivity._connectivity import edge_matrix as edge_matrix
from natflow.methods.connectivity._isfc import isfc as isfc
from natflow.methods.connectivity._isfc_contrast import IsfcContrast as IsfcContrast
from natflow.methods.connectivity._isfc_contrast import isfc_contrast as isfc_contrast
from natflow.methods.connectivity._isfc_test import IsfcTest as IsfcTest
from natflow.methods.connectivity._isfc_test import isfc_test as isfc_test
from natflow.methods.connectivity._windowed_isfc import windowed_isfc as windowed_isfc
