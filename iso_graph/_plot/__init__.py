"""Pictures of a fit. matplotlib is imported nowhere else."""
