"""Many variants of a site, backtested on a Dask cluster and ranked."""
