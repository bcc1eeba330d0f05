from natflow.interfaces._node import DataSize as DataSize
from natflow.nodes.alignment import *
from natflow.nodes.clustering import *
from natflow.nodes.connectivity import *
from natflow.nodes.decomposition import *
from natflow.nodes.dynamics import *
from natflow.nodes.resampling import *
from natflow.nodes.results import *
from natflow.nodes.series import *
from natflow.nodes.spaces import *
from natflow.nodes.traits import *
from natflow.workflows.affect.steps import *
from natflow.workflows.align.steps import *
from natflow.workflows.decode.steps import *
from natflow.workflows.isc.steps import *
from natflow.workflows.pls.steps import *
from natflow.workflows.preprocess.steps import *
from natflow.workflows.states.steps import *
