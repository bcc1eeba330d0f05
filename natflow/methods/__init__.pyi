from natflow.methods.alignment import *
from natflow.methods.clustering import *
from natflow.methods.connectivity import *
from natflow.methods.correlation import *
from natflow.methods.decomposition import *
from natflow.methods.dynamics import *
from natflow.methods.resampling import *
from natflow.methods.traits import *
