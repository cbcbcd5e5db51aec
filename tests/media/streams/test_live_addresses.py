"""`rpcabg live` on real servers on loopback, which break, stall, redirect and ask for passwords."""

import base64
import json
import re
import shutil
import signal
import ssl
import subprocess
import sys
import threading
from itertools import count, cycle

import pytest
from cameras import PATIENCE, rtsp_server, running, send_mjpeg, web_server
from clips import H264, encode, ffmpeg, read_masks, read_record, read_table, snapshot

from rpcabg.media.streams import handover, inlets
from rpcabg.media.streams.address import without_secrets

SECRET, USER = "hunter2", "admin:hunter2%2Fx@"
LOGIN = base64.b64encode(b"admin:hunter2/x").decode()


def frames_of(run):
    return [json.loads(line)["frame"] for line in run.out.splitlines()]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_stream_that_breaks_comes_back_at_another_size(scene, tmp_path):
    connections = count()

    def camera(request):
        if request.headers["Authorization"] != f"Basic {LOGIN}":
            request.reply(status=401, WWW_Authenticate='Basic realm="camera"')
        elif next(connections) == 0:
            send_mjpeg(request, scene.frames[:15])
        else:
            send_mjpeg(request, cycle(scene.frames[15:].repeat(2, 1).repeat(2, 2)))

    with web_server(camera) as host:
        address = f"http://{USER}{host}/pwd={SECRET}/video?password={SECRET}"
        with running(tmp_path, address, "--outputs", "masks") as (process, next_line):
            lines = [next_line() for _ in range(30)]
            process.send_signal(signal.SIGTERM)
            assert process.wait(PATIENCE) == 0
            printed = process.stderr.read().decode()
    (out,) = tmp_path.iterdir()
    record, times = read_record(out), [line["time"] for line in lines]
    assert times == sorted(set(times)) and (record["breaks"], record["finished"]) == (1, True)
    assert read_masks(out).shape == (record["frames"], 96, 128)
    assert all(words in printed for words in ("after frame 15", "back after", "size changes"))
    assert SECRET not in f"{printed} {snapshot(tmp_path)}"


def test_a_stalled_stream_is_tried_again(cli, scene, monkeypatch):
    monkeypatch.setattr(inlets, "STALL_SECONDS", 0.5)
    connections, done = count(), threading.Event()

    def camera(request):
        send_mjpeg(request, scene.frames[: 8 if next(connections) == 0 else 40], 0)
        done.wait()

    with web_server(camera) as host:
        run = cli("live", f"http://{host}/", "--jsonl", "--end", 20)
        done.set()
    assert "stalled" in run.err and frames_of(run)[-1] == 20


def test_frames_that_outrun_us_are_dropped_and_counted(cli, scene, tmp_path, monkeypatch):
    monkeypatch.setattr(handover, "MOST_WAITING_FRAMES", 2)
    with web_server(lambda request: send_mjpeg(request, cycle(scene.frames), 0)) as host:
        run = cli("live", f"http://{host}/", "-o", "out", "--end", 400)
    record, rows = read_record(tmp_path / "out"), read_table(tmp_path / "out/frames.csv")
    assert 0 < record["dropped"] == 400 - len(rows) and "dropped" in run.out


def test_a_recording_on_a_server_is_read_whole_though_it_breaks(cli, scene, tmp_path):
    video, connections = encode(tmp_path / "a.mkv", scene.frames), count()
    content = video.read_bytes()

    def server(request):
        sent = len(content) * 3 // 4 if next(connections) == 0 else None
        request.reply(content[:sent], Content_Length=len(content))

    with web_server(server) as host:
        run = cli("live", f"http://{host}/a.mkv", "--jsonl")
    served, read = (
        re.sub(r'"clock": "[^"]*"', "", own.out) for own in (run, cli("live", video, "--jsonl"))
    )
    assert "broke" in run.err and served == read


def test_an_mp4_is_read_by_ranges(cli, scene, tmp_path):
    video = encode(tmp_path / "a.mp4", scene.frames, (*H264[:2], "-qp", 0))
    content = video.read_bytes()

    def server(request):
        first = int(request.headers.get("Range", "=0-").partition("=")[2][:-1])
        lengths = {"Content_Length": len(content) - first, "Accept_Ranges": "bytes"}
        request.reply(content[first:], 206 if first else 200, **lengths)

    with web_server(server) as host:
        assert frames_of(cli("live", f"http://{host}/a.mp4", "--jsonl")) == list(range(1, 41))


def test_playlists_and_redirects_keep_to_the_scheme(cli, video, tmp_path):
    ffmpeg("-i", video, "-c", "copy", tmp_path / "a.ts")
    playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:1.6,\n{}\n#EXT-X-ENDLIST\n"
    target, asked = "", []

    def server(request):
        asked.append(request.path)
        if request.path == "/moved":
            request.reply(status=302, Location=target)
        else:
            is_list = request.path == "/list.m3u8"
            body = playlist.format(target).encode() if is_list else (tmp_path / "a.ts").read_bytes()
            request.reply(body, Content_Length=len(body))

    with web_server(server) as host:
        for path in ("moved", "list.m3u8"):
            target = "a.ts"
            assert len(frames_of(cli("live", f"http://{host}/{path}", "--jsonl"))) == 40
            asked.clear()
            others = (f"{scheme}://{host}/a.ts" for scheme in ("https", "ftp", "tcp", "rtsp"))
            for target in ((tmp_path / "a.ts").as_uri(), *others):  # noqa: B007 - the server reads it
                cli("live", f"http://{host}/{path}", "--jsonl", ok=False).fails_with(1, host)
            assert set(asked) == {f"/{path}"}
        asked.clear()
        (tmp_path / "list.m3u8").write_text(playlist.format(f"http://{host}/a.ts"))
        cli("live", "list.m3u8", ok=False).fails_with(1, "list.m3u8")
        assert not asked


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_https_is_verified_and_never_falls_back_to_http(cli, scene, tmp_path, monkeypatch):
    key, certificate, asked = tmp_path / "key.pem", tmp_path / "cert.pem", []
    names = ["-subj", "/CN=camera", "-addext", "subjectAltName=IP:127.0.0.1"]
    make = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *names]
    subprocess.run([*make, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)

    def camera(request):
        if request.path == "/moved":
            request.reply(status=302, Location=f"http://{plain}/")
        else:
            send_mjpeg(request, scene.frames)

    with web_server(asked.append) as plain, web_server(camera, tls) as host:
        cli("live", f"https://{host}/", ok=False).fails_with(1, "certificate")
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert frames_of(cli("live", f"https://{host}/", "--jsonl", "--end", 9))[-1] == 9
        cli("live", f"https://{host}/moved", ok=False).fails_with(1, "not https://")
    assert not asked


def test_rtsp_with_a_password_is_played_and_taken_up_again(cli, scene, tmp_path):
    h264 = encode(tmp_path / "a.h264", scene.frames[:20], (*H264, "-bf", 0)).read_bytes()
    with rtsp_server(h264, LOGIN) as host:
        run = cli("live", f"rtsp://{USER}{host}/main", "--jsonl", "--end", 30)
        wrong = cli("live", f"rtsp://admin:{SECRET}@{host}/main", ok=False)
    wrong.fails_with(1, host, "401")
    lines = [json.loads(line) for line in run.out.splitlines()]
    assert lines[-1]["frame"] == 30 and lines[-1]["time"] - lines[-2]["time"] == pytest.approx(0.04)
    assert "trying again" in run.err and SECRET not in run.err + wrong.err


def test_no_mistake_shows_a_password(cli, video, tmp_path):
    with web_server(lambda request: request.reply(status=404)) as host:
        for address in (
            f"http://admin:{SECRET}@{host}/a b?pwd={SECRET}",
            f"http://admin:{SECRET}/x@{host}/",
            f"ftp://admin:{SECRET}@{host}/",
            f"admin:{SECRET}@{host}/main",
            f"{host}/video?user=a&pwd={SECRET}",
        ):
            for arguments in (
                ("live", address),
                ("live", video, address),
                ("live", video, f"--background={address}"),
                ("decompose", address),
                ("batch", address, "-o", "out"),
            ):
                run = cli(*arguments, ok=False)
                assert run.code and SECRET not in run.err
    assert not list(tmp_path.iterdir())
    assert without_secrets("rtsp://admin:12/34@camera/main") == "rtsp://..."
