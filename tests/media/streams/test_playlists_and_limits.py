"""HLS in its several forms, logins, stalls, and streams that never end, all on loopback."""

import hashlib
import json
import sys
import threading
import time
from collections import deque
from contextlib import closing
from itertools import count, islice
from urllib.request import parse_http_list, parse_keqv_list

import numpy as np
import pytest
from cameras import send_mjpeg, through_a_fifo, web_server
from clips import H264, encode, marked_frames, marks_of

from rpcabg.media.streams import inlets, limits, playlist, receiver
from rpcabg.media.streams.receiver import StreamFeed
from rpcabg.media.video import stream
from rpcabg.settings.table import Settings

FRAMES = marked_frames()
EXACT = (*H264, "-bf", 0, "-g", 10)
HLS = (*EXACT, "-f", "hls", "-hls_time", 0.4, "-hls_list_size", 0)
ALL = list(range(40))


def received(address, most=None):
    """Which of the scene's frames came, their times, and the warnings."""
    warnings = []
    with closing(StreamFeed(inlets.find_inlet(address), Settings(), warnings.append)) as feed:
        frames = list(islice(feed.frames(lambda: False), most))
    return marks_of(frames), [frame.time for frame in frames], warnings


def files_in(folder, **how):
    return web_server(lambda request: request.send_file(folder / request.path[1:], **how))


def listing(names, first=0, ending="#EXT-X-ENDLIST\n"):
    entries = "".join(f"#EXTINF:0.4,\n{name}\n" for name in names)
    return f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:{first}\n{entries}{ending}"


def with_key(folder):
    (folder / "key").write_bytes(bytes(range(100, 116)))
    (folder / "info").write_text(f"key\n{folder / 'key'}\n")
    return "-hls_key_info_file", folder / "info"


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("kind", ["mpegts", "fmp4"])
def test_segments_may_be_byte_ranges(tmp_path, kind, ranges):
    options = (*HLS, "-hls_flags", "single_file", "-hls_segment_type", kind)
    encode(tmp_path / "a.m3u8", FRAMES, options)
    with files_in(tmp_path, ranges=ranges) as host:
        assert received(f"http://{host}/a.m3u8")[::2] == (ALL, [])


def test_encrypted_segments_are_read_and_a_lost_key_is_named(cli, tmp_path):
    path = encode(tmp_path / "a.m3u8", FRAMES, (*HLS, *with_key(tmp_path)))
    assert len(cli("live", path, "--jsonl").out.splitlines()) == 40
    with files_in(tmp_path) as host:
        assert received(f"http://{host}/a.m3u8")[::2] == (ALL, [])
        (tmp_path / "key").write_bytes(bytes(16))
        cli("live", f"http://{host}/a.m3u8", ok=False).fails_with(1, host)
        (tmp_path / "key").unlink()
        cli("live", f"http://{host}/a.m3u8", ok=False).fails_with(1, host, "404")


def test_no_name_needs_an_extension(tmp_path):
    encode(tmp_path / "a.m3u8", FRAMES, (*HLS, "-hls_segment_filename", tmp_path / "s%d"))
    (tmp_path / "low").write_text(listing(f"s{at}" for at in range(4)))
    (tmp_path / "watch").write_text("\ufeff#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow\n", "utf-8")
    with files_in(tmp_path) as host:
        assert received(f"http://{host}/watch")[::2] == (ALL, [])


def test_a_playlist_that_changes_its_codec_is_read_whole(tmp_path):
    encode(tmp_path / "0.ts", FRAMES[:20], EXACT)
    encode(tmp_path / "1.ts", FRAMES[20:], ("-q:v", 2, "-streamid", "0:300"))
    (tmp_path / "a.m3u8").write_text(listing(["0.ts", "1.ts"]))
    with files_in(tmp_path) as host:
        seen, times, _ = received(f"http://{host}/a.m3u8")
    assert seen == ALL and np.diff(times) == pytest.approx(0.04)


def test_a_lost_segment_of_a_recording_is_fetched_again(tmp_path):
    encode(tmp_path / "a.m3u8", FRAMES, HLS)
    tries = count()

    def server(request):
        is_lost = request.path == "/a2.ts" and not next(tries)
        request.send_file(tmp_path / ("lost" if is_lost else request.path[1:]))

    with web_server(server) as host:
        assert received(f"http://{host}/a.m3u8")[0] == ALL


def test_a_frozen_playlist_repeats_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(inlets, "PLAYLIST_STALL_SECONDS", 1.0)
    encode(tmp_path / "a.m3u8", FRAMES, HLS)
    asked = []

    def server(request):
        asked.append(request.path)
        if request.path.endswith(".ts"):
            return request.send_file(tmp_path / request.path[1:])
        has_thawed = asked.count("/a0.ts") > 1  # it has been joined a second time
        names = [f"a{at}.ts" for at in range(4 if has_thawed else 2)]
        ending = "#EXT-X-ENDLIST\n" * ("/a3.ts" in asked)
        return request.reply(listing(names, ending=ending).encode())

    with web_server(server) as host:
        seen, _, warnings = received(f"http://{host}/a.m3u8")
    assert seen == ALL and "after frame 20" in warnings[0]


def test_a_frozen_playlist_that_gets_its_end_mark_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(inlets, "PLAYLIST_STALL_SECONDS", 1.0)
    encode(tmp_path / "a.m3u8", FRAMES, HLS)
    asked = []

    def server(request):
        asked.append(request.path)
        if request.path.endswith(".ts"):
            return request.send_file(tmp_path / request.path[1:])
        ending = "#EXT-X-ENDLIST\n" * (asked.count("/a0.ts") > 1)
        return request.reply(listing(["a0.ts"], ending=ending).encode())

    with web_server(server) as host:
        assert received(f"http://{host}/a.m3u8")[0] == ALL[:10]


def test_a_local_playlist_without_an_end_is_read_as_far_as_it_goes(cli, tmp_path):
    path = encode(tmp_path / "a.m3u8", FRAMES, (*HLS, "-hls_flags", "omit_endlist"))
    assert len(cli("live", path, "--jsonl").out.splitlines()) == 40


@pytest.mark.parametrize("ranges", [True, False])
def test_an_mp4_with_its_index_last_needs_no_promise_of_ranges(tmp_path, ranges):
    assert encode(tmp_path / "a.mp4", FRAMES, (*H264[:2], "-qp", 0)).stat().st_size > 2**16
    with files_in(tmp_path, ranges=ranges) as host:
        assert received(f"http://{host}/a.mp4")[::2] == (ALL, [])


def digest(algorithm, qop=', qop="auth-int, auth"'):
    return f'Digest realm="a, b", nonce="{algorithm}", opaque="o", algorithm={algorithm}{qop}'


@pytest.mark.parametrize(
    "challenges",
    [
        [digest("SHA-256"), digest("MD5")],
        [f"{digest('BLAKE3')}, {digest('SHA-512-256')}"],
        ["Negotiate", 'Basic realm="a"', digest("SHA-256-sess")],
        [digest("MD5", qop="")],
    ],
)
def test_a_login_answers_a_digest_that_it_knows(cli, tmp_path, challenges):
    def is_right(said):
        name = said["algorithm"].lower().removesuffix("-sess").replace("sha-", "sha")

        def hashed(*parts):
            return hashlib.new(name.replace("-", "_"), ":".join(parts).encode()).hexdigest()

        secret, turn = hashed("me", "a, b", "wörd"), (said["algorithm"],)
        if said["algorithm"].endswith("-sess"):
            secret = hashed(secret, *turn, said["cnonce"])
        turn += (said["nc"], said["cnonce"], "auth") if "qop" in challenges[-1] else ()
        right = hashed(secret, *turn, hashed("GET", "/a.ts?x=1"))
        return (said["response"], said["opaque"]) == (right, "o")

    def server(request):
        scheme, _, fields = request.headers.get("Authorization", "").partition(" ")
        if scheme == "Digest" and is_right(parse_keqv_list(parse_http_list(fields))):
            return request.send_file(tmp_path / "a.ts")
        request.send_response(401)
        for challenge in challenges:
            request.send_header("WWW-Authenticate", challenge)
        return request.end_headers()

    encode(tmp_path / "a.ts", FRAMES[:5], EXACT)
    with web_server(server) as host:
        assert received(f"http://me:w%C3%B6rd@{host}/a.ts?x=1")[0] == ALL[:5]
        cli("live", f"http://me:wrong@{host}/a.ts?x=1", ok=False).fails_with(1, "401")


def test_a_login_does_not_follow_a_redirect_to_another_server(cli):
    logins = []

    def other(request):
        logins.append(request.headers["Authorization"])
        request.reply(status=401, WWW_Authenticate='Basic realm="a"')

    def first(request):
        request.reply(status=302, Location=f"http://{elsewhere}/")

    with web_server(other) as elsewhere, web_server(first) as host:
        cli("live", f"http://me:word@{host}/", ok=False).fails_with(1, "401")
    assert logins == [None]


class Clock:
    """It stands still but for the stalls that a test adds."""

    now = 0.0

    def monotonic(self):
        return self.now


def test_times_include_the_wait_before_a_break_is_noticed(tmp_path, monkeypatch):
    parts = deque(
        encode(tmp_path / "a.ts", half, EXACT).read_bytes() for half in np.split(FRAMES, 2)
    )
    monkeypatch.setattr(receiver, "time", clock := Clock())
    some_came, done, hand_over = threading.Event(), threading.Event(), StreamFeed._hand_over

    def noting(feed, seconds, decoded):
        wanted = hand_over(feed, seconds, decoded)
        if seconds > 0.6:
            some_came.set()
        return wanted

    def camera(request):
        request.reply(parts.popleft())
        some_came.wait()
        clock.now = 100.0  # the last frames are still in the demuxer
        done.wait(60 * (not parts))

    monkeypatch.setattr(StreamFeed, "_hand_over", noting)
    monkeypatch.setattr("rpcabg.media.streams.handover.LONGEST_WAIT", 600)
    with web_server(camera) as host:
        seen, times, _ = received(f"http://{host}/", 25)
        done.set()
    assert seen == ALL[:25] and times[20] == pytest.approx(100.7, abs=0.2)


@pytest.mark.parametrize(("clock_step", "pause"), [(0, 40), (50, 50), (5000, 40)])
def test_a_stall_within_a_transport_stream_keeps_its_length(
    tmp_path, monkeypatch, clock_step, pause
):
    first = encode(tmp_path / "0.ts", FRAMES[:20], EXACT).read_bytes()
    later = (*EXACT, "-output_ts_offset", clock_step + 0.76 * bool(clock_step))
    parts = deque([first, encode(tmp_path / "1.ts", FRAMES[20:], later).read_bytes()])
    monkeypatch.setattr(stream, "monotonic", (clock := Clock()).monotonic)

    class Pipe:
        def read(self, size):
            clock.now += 40 * (len(parts) == 1)
            return parts.popleft() if parts else b""

    containers = stream.stretches_of(Pipe(), inlets._AT_ONCE)
    with closing(stream.Stream(containers, "pipe")) as live:
        live.is_live = True
        steps = np.diff([frame.time for frame in live.frames()])
    assert len(steps) == 39 and steps[19] == pytest.approx(pause, abs=0.1)


JPEG_PART = b"--frame\r\nContent-Type: image/jpeg\r\n"
ENDLESS = {
    "part": (JPEG_PART + b"\r\n\xff\xd8", b"U", "a part of it"),
    "long part": (JPEG_PART + b"Content-Length: 2000000000\r\n\r\n", b"U", "a part of it"),
    "playlist": (b"#EXTM3U\n", b"#EXTINF:1,\na.ts\n", "its playlist"),
    "variant": (b"#EXTM3U\n", b"#", "its playlist"),
    "redirect": (b"", b"U", "404"),
}


@pytest.mark.parametrize("kind", ENDLESS)
def test_what_never_ends_is_refused(cli, kind, monkeypatch):
    monkeypatch.setattr(limits, "MOST_WEB_BYTES", 2 * limits.MIB)
    monkeypatch.setattr(playlist, "MOST_PLAYLIST_BYTES", limits.MIB)
    (head, filler, cause), sent = ENDLESS[kind], []

    def server(request):
        if request.path == "/gone":
            return request.reply(status=404)
        if (kind, request.path) == ("variant", "/"):
            return request.reply(b"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow\n")
        if "part" in kind:
            send_mjpeg(request, FRAMES[:5], 0)
        else:
            request.reply(status=302 if kind == "redirect" else 200, Location="/gone")
        request.wfile.write(head)
        while len(sent) < 1000:
            sent.append(request.wfile.write(filler * (2**17 // len(filler))))
        return None

    with web_server(server) as host:
        run = cli("live", f"http://{host}/", "--jsonl", ok=False)
    run.fails_with(1, host, cause)
    assert len(sent) < 500 and len(run.out.splitlines()) == 5 * ("part" in kind)


def test_a_playlist_that_trickles_is_given_up(cli, monkeypatch):
    monkeypatch.setattr(inlets, "PLAYLIST_STALL_SECONDS", 0.2)

    def server(request):
        request.reply(b"#EXTM3U\n")
        while request.wfile.write(b"#" * 99):
            time.sleep(0.005)

    with web_server(server) as host:
        cli("live", f"http://{host}/", ok=False).fails_with(1, "stalled")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a FIFO")
def test_a_piped_frame_that_never_ends_is_refused(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_PIPE_BYTES", limits.MIB)
    jpegs = encode(tmp_path / "a.mjpeg", FRAMES[:5], ()).read_bytes()
    run = through_a_fifo(cli, jpegs + b"\xff\xd8" + b"U" * 2**22, "--jsonl", ok=False)
    run.fails_with(1, "fifo", "1 MiB")
    assert json.loads(run.out.splitlines()[-1])["frame"] >= 4
