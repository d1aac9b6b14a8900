import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import LocalCluster

from geomquad import workers
from geomquad.errors import GeomquadError, InputError, MissingDependencyError
from geomquad.workers import as_finished, open_executor, run_all


def local_cluster(count):
    return LocalCluster(n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def test_results_keep_the_order_of_the_jobs():
    stages = []
    with ThreadPoolExecutor(3) as threads:
        results = run_all(lambda wait: time.sleep(wait) or wait, [0.1, 0.05, 0], threads, stages.append)
    assert results == [0.1, 0.05, 0]
    assert stages == ["1 of 3 done", "2 of 3 done", "3 of 3 done"]


def test_no_job_or_one_starts_no_process():
    assert run_all(abs, []) == []
    assert run_all(lambda _: os.getpid(), [0]) == [os.getpid()]


def test_a_script_without_a_main_guard_runs_once_with_one_blas_thread_a_worker(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import numpy, threadpoolctl\n"
        "from geomquad.workers import open_executor, run_all\n"
        "def threads(_):\n"
        "    numpy.eye(2)\n"
        "    return max([pool['num_threads'] for pool in threadpoolctl.threadpool_info()], default=1)\n"
        "print('start')\n"
        "with open_executor(2) as executor:\n"
        "    print(run_all(threads, range(3), executor))\n"
    )
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, env=environment)
    assert (done.stdout, done.stderr) == ("start\n[1, 1, 1]\n", "")


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_the_error_of_a_job_arrives_as_it_is_and_ends_the_rest():
    start = time.monotonic()
    with pytest.raises(ValueError, match="non-negative"), open_executor(2) as executor:
        run_all(time.sleep, [-1, *[600] * 20], executor)
    assert time.monotonic() - start < 300


def test_an_error_cancels_the_jobs_that_wait_on_a_users_executor():
    started = []
    with ThreadPoolExecutor(1) as threads, pytest.raises(ValueError, match="non-negative"):
        run_all(lambda wait: started.append(wait) or time.sleep(wait), [-1, *[0.05] * 200], threads)
    assert len(started) < 200


def test_a_local_worker_that_dies_is_one_clear_error():
    with pytest.raises(GeomquadError, match="workers stopped"), open_executor(1) as executor:
        run_all(os._exit, [1] * 20, executor)


@pytest.mark.slow
def test_a_dask_cluster_finishes_when_a_worker_is_killed_midway():
    def square(number):
        time.sleep(0.05)
        return number**2, os.getpid()

    results = {}
    with local_cluster(2) as cluster, open_executor(scheduler=cluster.scheduler_address) as executor:
        own = {worker.pid for worker in cluster.workers.values()}
        for index, (value, pid) in as_finished(square, range(40), executor):
            results[index] = value
            if len(results) == 5:
                assert pid in own
                os.kill(pid, signal.SIGKILL)
    assert results == {number: number**2 for number in range(40)}


def test_a_cluster_without_workers_is_refused(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT", 2.0)
    with (
        local_cluster(0) as cluster,
        pytest.raises(InputError, match="has no workers"),
        open_executor(scheduler=cluster.scheduler_address),
    ):
        pass


def test_an_unreachable_scheduler_is_one_clear_error(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        for address in (f"tcp://127.0.0.1:{port}", f"nonsense://127.0.0.1:{port}", "127.0.0.1:port"):
            with pytest.raises(InputError, match="no Dask scheduler"), open_executor(scheduler=address):
                pass


def test_without_dask_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(MissingDependencyError, match=r"geomquad\[dask\]"), open_executor(scheduler=""):
        pass


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 10**6}, {"workers": 2, "scheduler": ""}])
def test_impossible_options_are_refused(options):
    with pytest.raises(InputError, match="--workers"):
        open_executor(**options)
