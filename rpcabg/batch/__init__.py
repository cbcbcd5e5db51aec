"""Many sequences in one go, on local processes or a Dask cluster."""
