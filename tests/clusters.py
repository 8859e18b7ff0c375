"""The Dask clusters of the tests listen on loopback only."""

import contextlib

import distributed

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@contextlib.contextmanager
def two_workers():
    """The client of a new cluster, whose workers are processes with one thread each."""
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
