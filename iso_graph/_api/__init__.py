"""The public functions: the one path from tables to answers, which SQL and batches take too."""
