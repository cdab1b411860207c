"""Work on a Dask cluster. Dask does all the scheduling, and is imported only once a cluster is asked for."""

from gbcomponents.cluster.connection import connect, connect_if, naming_faults, open_client, using_cluster
