from natflow.methods.alignment._estimators import Hyperalignment as Hyperalignment
from natflow.methods.alignment._estimators import SharedResponseModel as SharedResponseModel
from natflow.methods.alignment._hyperalignment import Transform as Transform
from natflow.methods.alignment._hyperalignment import hyperalign as hyperalign
from natflow.methods.alignment._procrustes import procrustes as procrustes
