"""delay.py SECONDS COMMAND...: runs the command, with that delay on its stdin and its stdout."""

import os
import queue
import subprocess
import sys
import threading
import time
from typing import IO


def carry(source: int, sink: IO[bytes], delay: float) -> None:
    under_way: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()

    def take() -> None:
        while piece := os.read(source, 1 << 16):
            under_way.put((time.monotonic() + delay, piece))
        under_way.put((0, b""))

    threading.Thread(target=take, daemon=True).start()
    with sink:
        for due, piece in iter(under_way.get, (0, b"")):
            time.sleep(max(due - time.monotonic(), 0))
            sink.write(piece)
            sink.flush()


def main(delay: float, command: list[str]) -> None:
    child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert child.stdin and child.stdout
    threading.Thread(target=carry, args=(0, child.stdin, delay), daemon=True).start()
    carry(child.stdout.fileno(), sys.stdout.buffer, delay)
    child.wait()


if __name__ == "__main__":
    main(float(sys.argv[1]), sys.argv[2:])
