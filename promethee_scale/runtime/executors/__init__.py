"""Running a plan with Dask: in threads, or on a cluster."""
