"""Runs that are killed, and runs on a real Dask cluster, against the plain local result."""

import subprocess
import sys
import threading
import time

import pytest
import xarray

import fpaap as fp

SCENARIOS = {
    "sweep": """
        question = { method = "particles", rtol = 0.0015 }
        sweep.W = { start = 0.5, stop = 2, count = 24 }""",
    "particles": """
        model.tau_s = 0.01
        question = { ask = "passage", method = "particles", target = { x = 30 }, time = 120 }""",
    "population": 'question = { ask = "population", particles = 1500, time = 100, samples = 4 }',
}
PATIENCE = 120


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def write(tmp_path, name):
    (path := tmp_path / "study.toml").write_text(SCENARIOS[name])
    return path


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_run_killed_at_several_moments_resumes_exactly(name, tmp_path):
    scenario, out, log = write(tmp_path, name), tmp_path / "out.nc", tmp_path / "out.nc.partial-wal"
    expected = fp.run(scenario)
    # Checkpoints come sooner than usual, so that a short run has several.
    start = "import fpaap.study.execution as e; e._CHECKPOINT_SECONDS = 0.05; import fpaap.__main__"
    command = [sys.executable, "-c", start, "run", scenario, "--out", out]
    for writes in (1, 3, 6):
        seen = set()
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:

            def written(seen=seen, writes=writes):
                seen.add(log.stat().st_size if log.exists() else 0)
                return len(seen) > writes + 1 or process.poll() is not None

            wait_until(written)
            process.kill()
        assert not out.exists()
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Resuming" in done.stderr
    xarray.testing.assert_identical(fp.load(out), expected)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.nc", "study.toml"]


@pytest.fixture
def cluster():
    """A scheduler on loopback, and two worker processes."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as local,
        Client(local) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        flags = ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
        workers = [
            subprocess.Popen([*command, *flags], stderr=subprocess.DEVNULL) for _ in range(2)
        ]
        try:
            client.wait_for_workers(2, timeout=PATIENCE)
            yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_gives_exactly_the_local_result(cluster, tmp_path, cli):
    client, _ = cluster
    scenario, out = write(tmp_path, "particles"), tmp_path / "out.nc"
    assert cli("run", scenario, "--out", out, "--scheduler", client.scheduler.address)[0] == 0
    xarray.testing.assert_identical(fp.load(out), fp.run(scenario))
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    grid = {"method": ["theory", "pde", "spectral", "particles"], "W": [1, 3, -1]}
    xarray.testing.assert_identical(
        fp.sweep(fp.Model(), scheduler=client, **grid), fp.sweep(fp.Model(), **grid)
    )


def test_a_worker_killed_midway_changes_nothing(cluster, tmp_path):
    client, workers = cluster
    scenario, counts = write(tmp_path, "sweep"), []

    def kill_one():
        def started():
            counts[:] = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
            return min(counts) >= 2

        wait_until(started)
        workers[0].kill()

    (killer := threading.Thread(target=kill_one)).start()
    found = fp.run(scenario, scheduler=client)
    killer.join()
    assert 4 <= sum(counts) < 24 and workers[0].poll() is not None
    xarray.testing.assert_identical(found, fp.run(scenario))


def test_a_malformed_address_is_one_message(tmp_path, cli):
    code, _, err = cli(
        "run",
        write(tmp_path, "sweep"),
        "--out",
        tmp_path / "out.nc",
        "--scheduler",
        "tcp://127.0.0.1:port",
    )
    assert code == 2 and err.count("\n") == 1 and "scheduler" in err
