from natflow.nodes.resampling._permutation import permutation_test as permutation_test
from natflow.nodes.resampling._thresholds import family_wise_threshold as family_wise_threshold
from natflow.nodes.resampling._thresholds import fdr_threshold as fdr_threshold
