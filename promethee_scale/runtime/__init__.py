"""The memory plan, the work folder and the task graph. The only layer that imports Dask."""
