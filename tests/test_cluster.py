"""Real worker processes, all on loopback."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext

import naive
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from helpers import (
    ENVIRONMENT,
    ROOT,
    as_array,
    labels_of,
    random_sectors,
    read,
    run,
    scenes,
    tile_size_for,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import scenesegs as ss

CLUSTER = ROOT / "cluster"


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
    with Client(cluster):
        for local, options in ((auto_model, {}), (probashed_model, {"generations": 5})):
            local.save(tmp_path / "local", overwrite=True)
            ss.train(town.scene, town.samples, local.method, **options).save(
                tmp_path / "remote", overwrite=True
            )
            assert (tmp_path / "local").read_bytes() == (tmp_path / "remote").read_bytes()


def test_the_search_scores_its_genotypes_on_every_worker(client, town):
    def process_id(score):
        return os.getpid()

    model = ss.train(town.scene, town.samples, "watershed", fitness=process_id, generations=3)
    scorers = {trial["score"] for trial in model.training["history"]}
    assert scorers == set(client.run(os.getpid).values())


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


def test_a_cluster_gives_the_same_maps_levels_and_points(cluster, files, tmp_path, monkeypatch):
    scene, model, reference = (files / one for one in ("scene.tif", "model.zip", "reference.gpkg"))
    limits = f"--model {model} --aoi {files / 'samples.gpkg'} --boundaries {reference} --min-area 9"
    (tmp_path / "r.toml").write_text(
        "[classes.a]\nattributes.ndvi = { min = 0.2 }\n"
        "[classes.b]\nattributes.border_a = { min = 0.5 }\nattributes.neighbours = { max = 2 }"
    )
    remote = f"--scheduler {cluster.scheduler_address} --tile-size 100"
    for name, where in ("local", ""), ("remote", remote):
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        run(f"map {scene} -o m.tif --confidence c.tif --objects m.geojson {limits} {where}")
        run(f"segment {scene} -o s.tif --model {model} --levels 15,25 {where}")
        run(f"objects {scene} s.tif -o s.csv {where}")
        run(f"classify {scene} {reference} -o r.tif --rules ../r.toml {where}")
        run(f"sample m.tif -o p.csv {where}")
    for name in ("m.tif", "c.tif", "r.tif"):
        np.testing.assert_array_equal(read(name), read(f"../local/{name}"))
    for name in ("m.geojson", "s.csv", "p.csv"):
        assert (tmp_path / "local" / name).read_text() == (tmp_path / "remote" / name).read_text()


def test_workers_write_the_parts_of_objects(cluster, files, town_segments, tmp_path):
    ss.write_objects(files / "scene.tif", town_segments, tmp_path / "here.parts")
    with Client(cluster), get_task_stream() as stream:
        ss.write_objects(files / "scene.tif", town_segments, tmp_path / "there.parts", tile_size=99)
    assert any(task["key"].startswith("write_part_of") for task in stream.data)
    [here], [there] = ((tmp_path / f"{place}.parts").iterdir() for place in ("here", "there"))
    assert here.read_bytes() == there.read_bytes()


@pytest.mark.parametrize("pattern", ["*-labels", "rounds/*-graph-3", "rounds/sector-1/state-3"])
def test_a_killed_worker_costs_only_time(client, files, town_segments, tmp_path, pattern):
    victim = next(iter(client.run(os.getpid).values()))
    with random_sectors(2) if "sector" in pattern else nullcontext(), ThreadPoolExecutor(1) as pool:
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
    with pytest.raises(ss.ScenesegsError, match="2 of 2 workers.*work_dir="):
        ss.segment(files / "scene.tif", "watershed", work_dir="/proc/self/cwd/work")


def test_the_recipe_runs_on_a_separate_scheduler_and_worker_over_tls(
    files, town_segments, tmp_path
):
    recipe, keys = CLUSTER / "scheduler_and_workers.sh", tmp_path / "my keys"
    subprocess.run([recipe, "keys", keys], check=True, capture_output=True)
    with ExitStack() as stack:
        for role in ("scheduler", "worker"):
            process = subprocess.Popen(
                [recipe, role, keys], env=ENVIRONMENT, cwd=tmp_path, start_new_session=True
            )
            stack.enter_context(process)
            stack.callback(os.killpg, process.pid, signal.SIGKILL)
            while not (keys / "scheduler.json").exists():
                assert process.poll() is None
                time.sleep(0.05)
        command = recipe, "run", keys, *segmenting(files, tmp_path / "out.tif")
        subprocess.run(command, env=ENVIRONMENT, check=True, timeout=300)
        assert "tls://127.0.0.1" in (keys / "scheduler.json").read_text()
    np.testing.assert_array_equal(read(tmp_path / "out.tif"), town_segments)


def segmenting(files, output):
    return (
        "segment",
        files / "scene.tif",
        "-o",
        output,
        "--model",
        files / "model.zip",
        "--tile-size",
        "128",
    )


def test_the_slurm_job_runs_with_a_stand_in_for_slurm(files, town_segments, tmp_path):
    """The stand-in runs the workers' job script at once, and its process group is the job."""
    scripts = {
        "sbatch": 'cp "$1" job.sh; setsid bash job.sh >worker.log 2>&1 & echo "Submitted job $!"',
        "scancel": 'kill -KILL -- "-$1"',
    }
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    environment = ENVIRONMENT | {"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}", "HOME": str(tmp_path)}
    environment |= {
        "SCENESEGS_CLUSTER": str(CLUSTER),
        "SCENESEGS_JOBS": "1",
        "SCENESEGS_CORES": "1",
    }
    output = tmp_path / "$(touch oops); a b.tif"
    command = "bash", CLUSTER / "segment.sbatch", *segmenting(files, output)[1:]
    subprocess.run(command, env=environment, cwd=tmp_path, check=True, timeout=300)
    np.testing.assert_array_equal(read(output), town_segments)
    assert (
        "tls://127.0.0.1" in (tmp_path / "job.sh").read_text() and not (tmp_path / "oops").exists()
    )


def test_workers_take_a_batchs_scenes_whole(
    client, town, files, town_segments, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)  # which is not the workers' folder
    for name in "abc":
        ss.write_raster(town.scene, f"{name}.tif")
    ss.write_raster(town.scene[:2], "bad.tif")
    with get_task_stream(client) as stream:
        result = run(
            f"batch *.tif --model {files}/model.zip -o out --tile-size 64 --work-dir w", status=1
        )
    assert [line.split()[0] for line in result.stdout.splitlines()[:4]] == [
        "done",
        "done",
        "failed",
        "done",
    ]
    assert "--bands" in result.stdout and len(stream.data) < 12  # and not 16 tiles for each
    for name in "abc":
        np.testing.assert_array_equal(read(f"out/{name}.tif"), town_segments)
    assert not list((tmp_path / "w").iterdir())
