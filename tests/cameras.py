"""Cameras on loopback, and a live run in a process of its own."""

import json
import os
import queue
import re
import socketserver
import struct
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import cv2
from clips import COMMAND

PATIENCE = 180  # the first run compiles


@contextmanager
def serving(server):
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield f"127.0.0.1:{server.server_address[1]}"
    finally:
        server.shutdown()
        server.server_close()


def web_server(answer, tls=None):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            with suppress(OSError):
                answer(self)

        def reply(self, body=b"", status=200, **headers):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name.replace("_", "-"), str(value))
            self.end_headers()
            self.wfile.write(body)

        def send_file(self, path, ranges=True):
            """It never says whether it serves ranges."""
            if not path.is_file():
                return self.reply(status=404)
            body, asked = path.read_bytes(), re.findall(r"\d+", self.headers.get("Range", ""))
            if ranges and asked:
                body = body[int(asked[0]) : int(asked[1]) + 1 if asked[1:] else None][:40_000]
            return self.reply(body, 206 if ranges and asked else 200, Content_Length=len(body))

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    if tls:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
    return serving(server)


def send_mjpeg(request, frames, period=0.02):
    request.reply(Content_Type="multipart/x-mixed-replace; boundary=frame")
    for frame in frames:
        jpeg = cv2.imencode(".jpg", frame[..., ::-1])[1].tobytes()
        head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n"
        request.wfile.write(head.encode() + jpeg + b"\r\n")
        time.sleep(period)


def rtsp_server(h264, login):
    """Plays a raw stream of one slice a frame over TCP, then hangs up."""
    units = [unit.rstrip(b"\0") for unit in h264.split(b"\0\0\1")[1:]]
    sdp = "v=0\r\ns=camera\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n"
    extras = {
        "DESCRIBE": f"Content-Length: {len(sdp)}\r\n\r\n{sdp}",
        "SETUP": "Session: 1\r\nTransport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n\r\n",
    }

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            while text := "".join(iter(lambda: self.rfile.readline().decode().lstrip("\r\n"), "")):
                method, number = text.split()[0], re.search(r"CSeq: (\d+)", text)[1]
                status, extra = "200 OK", extras.get(method, "\r\n")
                if login not in text:
                    status, extra = "401 No", 'WWW-Authenticate: Basic realm="x"\r\n\r\n'
                self.wfile.write(f"RTSP/1.0 {status}\r\nCSeq: {number}\r\n{extra}".encode())
                if method == "PLAY":
                    with suppress(ConnectionError):
                        self.play()
                    return

        def play(self):
            stamp = 0
            for number, unit in enumerate(units):
                is_picture = unit[0] & 31 in (1, 5)
                packet = struct.pack(">BBHII", 128, 96 + 128 * is_picture, number, stamp, 1) + unit
                self.wfile.write(struct.pack(">cBH", b"$", 0, len(packet)) + packet)
                stamp += 3600 * is_picture
                time.sleep(0.02 * is_picture)

    return serving(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler))


def through_a_fifo(cli, content, *flags, ok=True):
    def fill():
        with suppress(BrokenPipeError):
            Path("fifo").write_bytes(content)

    os.mkfifo("fifo")
    threading.Thread(target=fill, daemon=True).start()
    run = cli("live", "fifo", *flags, ok=ok)
    Path("fifo").unlink()
    return run


@contextmanager
def running(folder, *arguments):
    """Gives the process, and a function that waits for its next line of JSON."""
    command, lines = [*COMMAND, "live", *map(str, arguments), "--jsonl"], queue.Queue()
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, cwd=folder, bufsize=0, **pipes) as process:
        reader = threading.Thread(target=lambda: [*map(lines.put, process.stdout), lines.put("")])
        reader.start()
        try:
            yield process, lambda: json.loads(lines.get(timeout=PATIENCE))
        finally:
            process.kill()
            reader.join()
