"""Study files, and running work locally or on Dask."""
