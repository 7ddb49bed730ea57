"""Real worker processes, all on loopback."""

import datetime
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import naive
import numpy as np
import pandas as pd
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Client, LocalCluster
from helpers import as_array, labels_of, read, run, scenes, tile_size_for
from hypothesis import given, settings
from hypothesis import strategies as st

import scenesegs as ss


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster, town_segments):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@settings(max_examples=8)
@given(st.data(), scenes(dtypes=["uint8"]), st.integers(0, 9), st.integers(0, 30))
def test_a_cluster_gives_the_naive_result(client, data, scene, dynamics, merge):
    array = as_array(*scene).chunk(7).persist()
    labels = labels_of(
        array,
        "watershed",
        {"dynamics": dynamics, "merge": merge},
        tile_size=tile_size_for(data.draw, scene[1].shape),
    )
    np.testing.assert_array_equal(labels, naive.watershed(*scene, 3, 0, dynamics, merge))


def test_a_cluster_trains_the_same_models(cluster, town, auto_model, probashed_model, tmp_path):
    with Client(cluster) as client:
        for local, options in ((auto_model, {}), (probashed_model, {"generations": 5})):
            local.save(tmp_path / "local", overwrite=True)
            ss.train(town.scene, town.samples, local.method, **options).save(
                tmp_path / "remote", overwrite=True
            )
            assert (tmp_path / "local").read_bytes() == (tmp_path / "remote").read_bytes()
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_commands_give_the_same_on_a_cluster(cluster, files, tmp_path):
    inputs = files / "scene.tif", files / "segments.tif"
    run(
        "classify",
        *inputs,
        "--samples",
        files / "samples.gpkg",
        "--draft-rules",
        tmp_path / "rules.toml",
    )
    results = []
    for name, where in (
        ("local", ()),
        ("remote", ("--scheduler", cluster.scheduler_address, "--tile-size", 100)),
    ):
        (folder := tmp_path / name).mkdir()
        run(
            "classify",
            *inputs,
            "--samples",
            files / "samples.gpkg",
            "-o",
            folder / "a.tif",
            "--objects",
            folder / "a.parquet",
            *where,
        )
        run("classify", *inputs, "--rules", tmp_path / "rules.toml", "-o", folder / "b.tif", *where)
        score = run("evaluate", inputs[1], files / "reference.gpkg", "--json", *where).stdout
        results.append(
            (
                read(folder / "a.tif").tolist(),
                read(folder / "b.tif").tolist(),
                pd.read_parquet(folder / "a.parquet").to_dict(),
                score,
            )
        )
        assert len(list(folder.iterdir())) == 5  # with the maps' names, and no work folder
    assert results[0] == results[1]


@pytest.mark.parametrize("pattern", ["*-labels", "rounds/*-graph-3"])
def test_a_killed_worker_costs_only_time(client, files, town_segments, tmp_path, pattern):
    victim = next(iter(client.run(os.getpid).values()))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            ss.segment, files / "scene.tif", files / "model.zip", tile_size=64, work_dir=tmp_path
        )
        while not list(tmp_path.glob(f"*/data/{pattern}")):
            assert not running.done()
            time.sleep(0.001)
        os.kill(victim, signal.SIGKILL)
        assert not running.done()
        np.testing.assert_array_equal(running.result(), town_segments)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_workers_that_cannot_see_the_files_are_found_first(client, files, tmp_path, monkeypatch):
    client.run(os.chdir, "/")
    monkeypatch.chdir(files)  # so /proc/self/cwd is another place for the workers
    with pytest.raises(ss.ScenesegsError, match="cannot see the scene"):
        ss.segment("/proc/self/cwd/scene.tif", "watershed")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ss.ScenesegsError, match="2 of 2 workers.*--work-dir"):
        ss.segment(files / "scene.tif", "watershed", work_dir="/proc/self/cwd/work")


def self_signed(folder):
    key, name = (
        ec.generate_private_key(ec.SECP256R1()),
        x509.Name.from_rfc4514_string("CN=localhost"),
    )
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
    certificate = x509.CertificateBuilder(
        name, name, key.public_key(), 1, now - day, now + day
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "tls.pem").write_bytes(private + certificate.public_bytes(pem))
    return str(folder / "tls.pem")


def test_a_separately_started_scheduler_and_worker_over_tls(files, town_segments, tmp_path):
    pem, address = self_signed(tmp_path), tmp_path / "scheduler.json"
    keys = ["CA_FILE", *(f"{role}__CERT" for role in ("SCHEDULER", "WORKER", "CLIENT"))]
    environment = os.environ | {f"DASK_DISTRIBUTED__COMM__TLS__{key}": pem for key in keys}
    environment["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] = "True"
    common = [
        "--scheduler-file",
        address,
        "--host",
        "127.0.0.1",
        "--protocol",
        "tls",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    with ExitStack() as stack:
        for role in (["scheduler", "--port", "0"], ["worker", "--nthreads", "1", "--no-nanny"]):
            process = stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-m", "dask", *role, *common], env=environment, cwd=tmp_path
                )
            )
            stack.callback(process.kill)
            while not address.exists():
                assert process.poll() is None
                time.sleep(0.05)
        arguments = (
            files / "scene.tif",
            "-o",
            tmp_path / "out.tif",
            "--model",
            files / "model.zip",
            "--tile-size",
            "128",
        )
        subprocess.run(
            [sys.executable, "-m", "scenesegs", "segment", *arguments, "--scheduler", address],
            env=environment,
            check=True,
            timeout=300,
        )
        assert "tls://127.0.0.1" in address.read_text()
    np.testing.assert_array_equal(read(tmp_path / "out.tif"), town_segments)
