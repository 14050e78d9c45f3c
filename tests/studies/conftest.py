import os
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from distributed import Client


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on the loopback, started as an administrator would.

    Without a nanny, nothing of Dask's holds back their BLAS threads.
    """
    home, file = tmp_path / "cluster", tmp_path / "scheduler.json"
    home.mkdir()
    places = os.pathsep.join(map(os.path.abspath, [home, *sys.path]))
    environment = os.environ | {"PYTHONPATH": places, "OPENBLAS_NUM_THREADS": "2"}
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", home]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *shared, "--scheduler-file", file],
            cwd=home,
            env=environment,
            stderr=subprocess.DEVNULL,
        )
        for words in (["scheduler", "--port", "0"], worker, worker)
    ]
    try:
        deadline = time.monotonic() + 120
        while not file.exists():
            assert time.monotonic() < deadline
            time.sleep(0.1)
        with Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield SimpleNamespace(
            address=address, home=home, scheduler=processes[0], workers=processes[1:]
        )
    finally:
        for process in processes:
            process.kill()
            process.wait()
