"""Runs a program that calls `$MODEWATCH replay` hundreds of times, and pays for the imports only once.

    python .ci/preloaded.py PROGRAM...

Each call is still a process of its own, with its caller's arguments, folder and streams. It is forked from
one that has imported the libraries and loaded the kernels, which takes longer than most replays.
"""

import json
import os
import socket
import sys
from pathlib import Path

CALL = "--call"


def call(address: str, arguments: list[str]) -> int:
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as link:
        link.connect(address)
        socket.send_fds(link, [json.dumps([str(Path.cwd()), arguments]).encode()], [0, 1, 2])
        return int(link.recv(16) or 1)  # nothing comes after a crash


def answer(link: socket.socket) -> None:
    from modewatch.cli import main

    request, streams, _, _ = socket.recv_fds(link, 2**16, 3)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    sys.stdout = os.fdopen(1, "w", closefd=False)
    folder, sys.argv[1:] = json.loads(request)
    os.chdir(folder)
    try:
        main()
    except SystemExit as end:
        sys.stdout.flush()
        link.send(b"%d" % (end.code or 0))


def serve(program: list[str]) -> int:
    import gc
    import shlex
    import socketserver
    import subprocess
    import tempfile

    import polars  # noqa: F401

    from modewatch.estimators import clustering
    from modewatch.monitor import monitor

    class Server(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
        socket_type, timeout = socket.SOCK_SEQPACKET, 0.2

    monitor.warm_up()
    clustering.warm_up()
    gc.freeze()
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(f"{folder}/link", lambda link, *_: answer(link)) as server,
    ):
        command = shlex.join([sys.executable, "-S", __file__, CALL, f"{folder}/link"])
        process = subprocess.Popen(program, env=os.environ | {"MODEWATCH": command})
        while process.poll() is None:
            server.handle_request()
            server.collect_children()
        return process.returncode


if __name__ == "__main__":
    sys.exit(call(sys.argv[2], sys.argv[3:]) if sys.argv[1] == CALL else serve(sys.argv[1:]))
