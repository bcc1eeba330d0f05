from natflow.nodes.alignment._aligning import apply_transform as apply_transform
from natflow.nodes.alignment._aligning import fit_alignment as fit_alignment
