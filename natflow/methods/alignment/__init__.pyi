from natflow.methods.alignment._hyperalignment import Transform as Transform
from natflow.methods.alignment._hyperalignment import hyperalign as hyperalign
from natflow.methods.alignment._hyperalignment import procrustes as procrustes
