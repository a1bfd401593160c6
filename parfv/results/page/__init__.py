"""The report page of a run, made from its output folder alone. It needs no MPI and no screen."""
