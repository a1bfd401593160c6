"""Reports, fields and the summary of a run."""
