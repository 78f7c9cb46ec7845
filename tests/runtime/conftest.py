import pytest


@pytest.fixture
def local_cluster(tmp_path):
    """A Dask cluster inside this process, as yet with no worker. `expire()` ends them all."""
    distributed = pytest.importorskip("distributed")

    class Expiring(distributed.LocalCluster):
        def expire(self):
            for address in list(self.scheduler.workers):
                self.sync(self.scheduler.remove_worker, address, stimulus_id="walltime")
            self.scale(0)
            self.sync(self._correct_state)

    with Expiring(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
        silence_logs=50,
    ) as cluster:
        yield cluster
