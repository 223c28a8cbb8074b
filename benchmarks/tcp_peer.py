"""One end of a TCP transfer: `receive FILE SECONDS`, or `send FILE HOST CONGESTION_CONTROL`.

The receiver compares what comes with the file, stops at the time limit, and prints bytes a second.
"""

import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

_PORT = 7001


def receive(path: Path, seconds: float) -> None:
    with socket.create_server(("", _PORT)) as server, path.open("rb") as file:
        print("listening", flush=True)
        server.settimeout(seconds)
        connection, _ = server.accept()
        start = time.monotonic()
        with connection, suppress(TimeoutError):
            while (left := start + seconds - time.monotonic()) > 0:
                connection.settimeout(left)
                if not (data := connection.recv(2**20)):
                    break
                if data != file.read(len(data)):
                    raise AssertionError("TCP damaged the data")
        print(file.tell() / (time.monotonic() - start))


def send(path: Path, host: str, congestion_control: str) -> None:
    with socket.socket() as sock, path.open("rb") as file, suppress(ConnectionError):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, congestion_control.encode())
        sock.connect((host, _PORT))
        sock.sendfile(file)


if __name__ == "__main__":
    if sys.argv[1] == "receive":
        receive(Path(sys.argv[2]), float(sys.argv[3]))
    else:
        send(Path(sys.argv[2]), *sys.argv[3:])
