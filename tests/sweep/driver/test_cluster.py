import json
import os
import shutil
import socket
import subprocess
import threading
from pathlib import Path

import psutil
import pytest
import xarray as xr
from distributed import Client, Security

import hhobench
from hhobench import InputError
from hhobench.cli import main
from hhobench.sweep.config.cluster import ClusterConfig
from hhobench.sweep.driver.cluster import connect
from hhobench.sweep.worker.resources import CORES, MEMORY

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def scheduler(lab):
    return start_scheduler(lab)


def start_scheduler(lab, *words):
    """Start `dask scheduler` on loopback, and return its scheduler file."""
    file = lab.folder / "scheduler.json"
    lab.start(
        "-m", "distributed.cli.dask_scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", file, *words
    )
    lab.wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    return file


def start_worker(lab, scheduler, *words, **options):
    folder = lab.folder / f"elsewhere-{len(lab.processes)}"
    folder.mkdir()
    words = (*LOOPBACK, "--scheduler-file", scheduler, "--nthreads", "1", "--no-nanny", *words)
    return lab.start("-m", "distributed.cli.dask_worker", *words, cwd=folder, **options)


def client_with(count, scheduler):
    client = Client(scheduler_file=str(scheduler), set_as_default=False)
    client.wait_for_workers(count, timeout=120)
    return client


def test_a_worker_is_killed_in_mid_sweep_on_a_separate_cluster(lab, scheduler, assert_undisturbed, capsys):
    victim, _ = (start_worker(lab, scheduler) for _ in range(2))
    client_with(2, scheduler).close()

    def disturb():
        lab.wait_until(lambda: lab.artefacts("file"))
        (lab.folder / "my mesh é.off").unlink()  # Workers must read the mesh from the store.
        lab.wait_until(lambda: len(lab.records()) >= 3)
        victim.kill()
        disturb.done = len(lab.records())

    thread = threading.Thread(target=disturb)
    thread.start()
    assert main(["run", "study.toml", "--scheduler", json.loads(scheduler.read_text())["address"]]) == 0
    thread.join()
    assert disturb.done < 24
    assert_undisturbed(lab.open_zarr())


@pytest.mark.slow
def test_large_cases_go_to_the_worker_that_has_the_memory(lab, scheduler):
    for limit in ("400MB", "3GB"):
        start_worker(lab, scheduler, "--memory-limit", limit)
    pipeline = {"cases": [{"mesh": ["cartesian2d:200", "cartesian3d:200"], "rtol": [1e-2, 1e-3, 1e-4]}]}
    with client_with(2, scheduler) as client:
        results = hhobench.run(pipeline, lab.store, client=client)
        assert client.submit(sum, [1, 2]).result() == 3
        declared = [worker["resources"] for worker in client.scheduler_info()["workers"].values()]
    assert {(each[MEMORY], each[CORES]) for each in declared} == {(400 * 10**6, 1), (3 * 10**9, 1)}
    assert results.status.values.tolist() == [["converged"] * 3, ["failed"] * 3]
    assert "limit is 3 GB" in results.reason.values[1, 0]


@pytest.mark.slow
def test_a_worker_that_replaces_the_only_one_finishes_the_sweep(lab, scheduler, assert_undisturbed):
    first = start_worker(lab, scheduler)
    driver = lab.command("run", "study.toml", "--scheduler", scheduler)
    lab.wait_until(lambda: lab.artefacts("operator"))
    first.kill()
    assert len(lab.records()) < 24
    start_worker(lab, scheduler)
    assert driver.wait(120) == 0, driver.log.read_text()
    assert_undisturbed(lab.open_zarr())


@pytest.mark.slow
def test_a_case_fails_when_the_only_worker_large_enough_leaves(lab, scheduler):
    start_worker(lab, scheduler, "--memory-limit", "300MB")
    large = start_worker(lab, scheduler, "--memory-limit", "3GB")
    client_with(2, scheduler).close()
    lab.pipeline.write_text('[[cases]]\nmesh = "cartesian2d:4"\nsolver = "trial_solvers:hangs"')
    driver = lab.command("run", "study.toml", "--scheduler", scheduler)
    lab.wait_until(lambda: lab.artefacts("operator"))
    large.kill()
    assert driver.wait(120) == 1, driver.log.read_text()
    assert "limit is 300 MB" in lab.open_zarr().reason.item()


def test_a_worker_with_other_code_is_reported_before_work(lab, scheduler):
    package = shutil.copytree(Path(hhobench.__file__).parent, lab.folder / "code/hhobench")
    with (package / "solvers/steps.py").open("a") as source:
        source.write("\nCHANGED = 1\n")
    start_worker(lab, scheduler, PYTHONPATH=str(package.parent))
    with pytest.raises(InputError, match=r"Worker tcp://127.0.0.1.*Install the same version"):
        hhobench.run(lab.pipeline, lab.store, scheduler=scheduler)
    assert not lab.artefacts()


def test_a_worker_that_cannot_see_the_store_is_reported_before_work(lab, scheduler):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("a folder cannot be hidden from a process here")
    lab.store.mkdir()
    hide = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs tmpfs ../runs.zarr && exec "$@"', "sh"]
    start_worker(lab, scheduler, prefix=hide)
    with pytest.raises(InputError, match="cannot see the store"):
        hhobench.run(lab.pipeline, lab.store, scheduler=scheduler)
    assert not lab.artefacts()


def test_a_scheduler_that_dies_ends_the_run_with_a_message(lab, scheduler):
    start_worker(lab, scheduler)
    driver = lab.command(
        "run", "study.toml", "--scheduler", scheduler, DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="3s"
    )
    lab.wait_until(lambda: lab.artefacts("mesh"))
    lab.processes[0].kill()
    assert driver.wait(120) == 2, driver.log.read_text()
    assert "scheduler is gone" in driver.log.read_text() and "Traceback" not in driver.log.read_text()


@pytest.mark.slow
def test_tls_follows_dask_s_configuration(lab, assert_undisturbed):
    pytest.importorskip("cryptography")
    security = Security.temporary()
    (lab.folder / "cert.pem").write_text(security.tls_ca_file)
    (lab.folder / "key.pem").write_text(security.tls_client_key)
    pair = {"cert": str(lab.folder / "cert.pem"), "key": str(lab.folder / "key.pem")}
    tls = {"ca-file": pair["cert"], "client": pair, "scheduler": pair, "worker": pair}
    configuration = lab.folder / "dask.yaml"
    configuration.write_text(json.dumps({"distributed": {"comm": {"require-encryption": True, "tls": tls}}}))
    lab.environment["DASK_CONFIG"] = str(configuration)
    file = start_scheduler(lab, "--protocol", "tls")
    start_worker(lab, file, "--protocol", "tls")
    address = json.loads(file.read_text())["address"]
    driver = lab.command("run", "study.toml", "--scheduler", address)
    assert address.startswith("tls://") and driver.wait(180) == 0, driver.log.read_text()
    assert_undisturbed(lab.open_zarr())


def test_a_local_cluster_listens_on_loopback_only():
    with connect(ClusterConfig(count=2)):
        listening = [found for found in psutil.Process().net_connections() if found.status == "LISTEN"]
    assert {found.laddr.ip for found in listening} == {"127.0.0.1"}


def test_an_s3_store_gives_the_local_numbers_and_keeps_no_secret(lab, assert_undisturbed, monkeypatch, capfd):
    pytest.importorskip("moto")
    boto3, obstore = pytest.importorskip("boto3"), pytest.importorskip("obstore.store")
    from zarr.storage import ObjectStore

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = lab.start("-m", "moto.server", "-H", "127.0.0.1", "-p", port, AWS_EC2_METADATA_DISABLED="true")
    lab.wait_until(lambda: "Running on" in server.log.read_text())
    endpoint, key, secret = f"http://127.0.0.1:{port}", "DUMMYKEY", "dummy/secret"
    s3 = boto3.client(
        "s3", "us-east-1", endpoint_url=endpoint, aws_access_key_id=key, aws_secret_access_key=secret
    )
    s3.create_bucket(Bucket="bucket")
    url = f"s3://{key}:{secret}@bucket/runs.zarr?endpoint={endpoint}"

    assert main(["run", "study.toml", "--store", url, "--workers", "1"]) == 0
    assert main(["run", "study.toml", "--store", url.replace("@bucket", "@absent")]) == 2
    assert_undisturbed(hhobench.open_results(url))
    options = {"endpoint": endpoint, "access_key_id": key, "secret_access_key": secret}
    bucket = obstore.S3Store("bucket", prefix="runs.zarr", client_options={"allow_http": True}, **options)
    assert_undisturbed(xr.open_zarr(ObjectStore(bucket), group="results/study", consolidated=False))
    assert main(["prune", url]) == 0
    paths = [entry["path"] for entry in bucket.list().collect()]
    assert not any(path.startswith("artefacts/operator/") and path.count("/") > 2 for path in paths)
    documents = [bytes(bucket.get(path).bytes()).decode() for path in paths if path.endswith(".json")]
    for text in (*documents, *capfd.readouterr()):
        assert key not in text and secret not in text


@pytest.mark.slow
@pytest.mark.parametrize(("jobs", "processes"), [(2, 1), (1, 2)])
def test_a_sweep_runs_through_slurm_and_outlives_its_jobs(lab, assert_undisturbed, jobs, processes):
    if os.geteuid() or not all(
        map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare"))
    ):
        pytest.skip("needs Slurm and munge, and root to start them in a network of their own")
    with lab.pipeline.open("a") as file:
        file.write(
            f'[cluster]\nkind = "slurm"\njobs = {jobs}\ncores = {processes}\nprocesses = {processes}\n'
            'memory = "3 GB"\nlog_directory = "jobs"\ninterface = "lo"\n'
        )
    script = Path(__file__).with_name("one_node_slurm.sh")
    isolated = [
        "unshare",
        "--net",
        "--uts",
        "--pid",
        "--fork",
        "--kill-child",
        "--mount-proc",
        "bash",
        str(script),
    ]
    driver = lab.command("run", "study.toml", prefix=isolated)
    assert driver.wait(300) == 0, driver.log.read_text()
    assert_undisturbed(lab.open_zarr())
    assert sum("Registered to" in log.read_text() for log in (lab.folder / "jobs").glob("*.err")) > jobs
