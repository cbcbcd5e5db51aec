import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from html import escape

import psutil
import pytest
from clips import COMMAND, ffmpeg, read_masks, read_record, read_table, write_frames

from rpcabg.batch import cluster as on_cluster
from rpcabg.evaluation.layouts import find_sequences

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
NASTY = "=1+1<img src=x onerror=document.title=42>"


def statuses(out):
    return {row["sequence"]: row["status"] for row in read_table(out / "summary.csv")}


@pytest.fixture
def recordings(video, tmp_path):
    root = tmp_path / "root"
    (root / "monday").mkdir(parents=True)
    for name in ("a.mp4", "a.avi", "monday/b.MP4"):
        shutil.copy(video, root / name)
    return root


@pytest.fixture
def long_recordings(video, tmp_path):
    (tmp_path / "root").mkdir()
    for name in "abc":
        ffmpeg("-stream_loop", 14, "-i", video, "-c", "copy", tmp_path / f"root/{name}.mp4")
    return tmp_path / "root"


def wait_for_a_job(out, process):
    while not list(out.glob("*/.rpcabg-partial/masks/bin000010.png")):
        assert process.poll() is None
        time.sleep(0.01)


def test_every_layout_is_found_and_scored(cli, scene, sequence, tmp_path):
    root = tmp_path / "root"
    shutil.copytree(sequence, root / "cdnet/baseline/walk")
    write_frames(root / "davis/JPEGImages/480p/walk", scene.frames, "{:05d}.jpg", first=0)
    write_frames(root / "davis/Annotations/480p/walk", scene.truth, "{:05d}.png", first=0)
    write_frames(root / "i2r/Hall", scene.frames, "airport{}.bmp", first=1000)
    write_frames(root / "i2r/Hall", scene.truth[10:30], "gt_new_Hall{}.bmp", first=1010)
    write_frames(root / "wallflower/Tree", scene.frames, "b{:05d}.bmp", first=0)
    write_frames(
        root / "wallflower/Tree", scene.truth[20:21], "hand_segmented_{:05d}.BMP", first=20
    )
    printed = cli("batch", root, "-o", "out", "--jobs", 2, "--memory", "2G").out
    table = read_table(tmp_path / "out/summary.csv")
    names = ["cdnet/baseline/walk", "davis/JPEGImages/480p/walk", "i2r/Hall", "wallflower/Tree"]
    assert [row["sequence"] for row in table] == names
    assert all(row["frames"] == "40" and float(row["f_measure"]) > 0.85 for row in table)
    assert read_record(tmp_path / "out/i2r/Hall")["settings"]["memory"] == 2**30
    assert cli("evaluate", "out", root).out in printed


def test_a_bad_file_stops_nothing_and_a_second_run_skips(cli, recordings, request):
    (recordings / "bad.mp4").write_text("no video")
    out = recordings / "results"
    result = cli("batch", recordings, "-o", out, "--jobs", 2, ok=False)
    assert result.code == 1 and "bad.mp4" in result.err.splitlines()[-1]
    assert statuses(out) == {"a.avi": "done", "a.mp4": "done", "bad": "failed", "monday/b": "done"}
    request.getfixturevalue("jobs_in_process")
    (recordings / "bad.mp4").unlink()
    (out / "a.avi/masks/bin000007.png").unlink()
    os.utime(recordings / "a.mp4", (1, 1))
    cli("batch", recordings, "-o", out, "--jobs", 2)
    assert statuses(out) == {"a.avi": "done", "a.mp4": "done", "monday/b": "skipped"}
    cli("batch", recordings, "-o", out, "--jobs", 2, "--outputs", "background", "--format", "png")
    assert set(statuses(out).values()) == {"done"}
    assert [found.name for found in find_sequences(recordings)] == list(statuses(out))


def test_a_users_summary_is_not_replaced(cli, recordings):
    (recordings / "summary.csv").write_text("mine")
    cli("batch", recordings, "-o", recordings, ok=False).fails_with(1, "summary.csv")


def test_a_killed_job_is_named_and_the_rest_finish(long_recordings, video, tmp_path):
    for name in "bc":
        shutil.copy(video, long_recordings / f"{name}.mp4")
    command = [*COMMAND, "batch", long_recordings, "-o", tmp_path / "out", "--outputs", "masks"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_for_a_job(tmp_path / "out", process)
        children = psutil.Process(process.pid).children()
        next(child for child in children if "spawn_main" in " ".join(child.cmdline())).kill()
        message = process.communicate(timeout=120)[1].splitlines()[-1]
    assert process.returncode == 1 and "a.mp4" in message and "killed" in message
    assert statuses(tmp_path / "out") == {"a": "failed", "b": "done", "c": "done"}


def test_a_cluster_that_loses_a_worker_gives_the_same_masks(cli, long_recordings, tmp_path):
    from distributed import LocalCluster

    cli("decompose", long_recordings / "a.mp4", "-o", "local", "--outputs", "masks")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        flags = ["--scheduler", cluster.scheduler_address, "--outputs", "masks"]
        with subprocess.Popen([*COMMAND, "batch", "root", "-o", "out", *flags]) as process:
            wait_for_a_job(tmp_path / "out", process)
            workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
            next(w for w in workers if any(".mp4" in file.path for file in w.open_files())).kill()
            assert process.wait(timeout=180) == 0
    expected = read_masks(tmp_path / "local")
    assert all((read_masks(tmp_path / "out" / name) == expected).all() for name in "abc")


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(1, threads_per_worker=1, processes=False, protocol="tcp", **options) as made:
        yield made


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_the_jobs_on_a_cluster(cluster, long_recordings, tmp_path):
    flags = ["-o", tmp_path / "out", "--scheduler", cluster.scheduler_address, "--outputs", "masks"]
    with subprocess.Popen([*COMMAND, "batch", long_recordings, *flags]) as process:
        wait_for_a_job(tmp_path / "out", process)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == 130
    assert not cluster.workers[0].state.executing and not list(tmp_path.glob("out/**/*.*"))


def test_a_worker_of_another_version_is_refused(cli, cluster, recordings, monkeypatch):
    monkeypatch.setattr(on_cluster, "__version__", "0.0.1")
    failed = cli("batch", "root", "-o", "out", "--scheduler", cluster.scheduler_address, ok=False)
    failed.fails_with(1, "worker has rpcabg", "0.0.1")


def test_a_cluster_without_workers_left_says_so(
    cli, cluster, long_recordings, tmp_path, monkeypatch, caplog
):
    def lose_the_worker():
        while not list(tmp_path.glob("out/*/.rpcabg-partial")):
            time.sleep(0.01)
        cluster.scale(0)

    monkeypatch.setattr(on_cluster, "WORKER_SECONDS", 0.5)
    threading.Thread(target=lose_the_worker, daemon=True).start()
    failed = cli("batch", "root", "-o", "out", "--scheduler", cluster.scheduler_address, ok=False)
    assert failed.code == 1 and "has no workers" in failed.err and "waiting" in caplog.text
    assert "failed" in statuses(tmp_path / "out").values()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows forbids such names")
@pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs Chromium")
@pytest.mark.usefixtures("jobs_in_process")
def test_the_report_opens_in_a_browser_and_names_stay_text(cli, sequence, tmp_path):
    shutil.copytree(sequence, tmp_path / "root" / NASTY)
    cli("batch", "root", "-o", "out")
    assert statuses(tmp_path / "out") == {f"'{NASTY}": "done"}
    page = (tmp_path / "out/report.html").read_text()
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    widths = "[...document.images].map(image => image.naturalWidth)"
    probe = f"onload = () => document.body.append('drawn ' + {widths})"
    (tmp_path / "probed.html").write_text(f"{page}<script>{probe}</script>")
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--disable-quic"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={tmp_path / 'profile'}"]
    command = [CHROMIUM, *flags, "--dump-dom", (tmp_path / "probed.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert f"<h2>{escape(NASTY)}</h2>" in shown and "<title>rpcabg: root</title>" in shown
    assert (
        "drawn " + ",".join(["280"] * 12) + "<" in shown.replace("\n", "") and "<polygon" in shown
    )
