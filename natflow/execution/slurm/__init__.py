"""Running steps as SLURM jobs."""
