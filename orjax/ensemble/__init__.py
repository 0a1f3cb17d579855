"""Ensembles: jobs, workers, results and the store."""
