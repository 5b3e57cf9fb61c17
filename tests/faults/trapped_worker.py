"""`stream-kde worker`, with a trap that a signal sets: at some write of a checkpoint, it kills or freezes itself.

It loads its modules and then waits for a file with its arguments, so that the harness need not wait for Python.
"""

import os
import random
import signal
import sys
import time
from pathlib import Path

import stream_kde.worker.run  # noqa: F401
from stream_kde.cli import main
from stream_kde.worker.transport.faust_app import FaustApp

TRAPS = {signal.SIGUSR1: signal.SIGKILL, signal.SIGUSR2: signal.SIGSTOP}


class Trap:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.blow, self.writes_left = None, 0

    def set(self, number, _frame):
        self.blow, self.writes_left = TRAPS[number], self.random.randint(1, 60)

    def around(self, send):
        async def trapped(transport, topic, write, headers):
            future = await send(transport, topic, write, headers)
            if self.blow and topic == transport.names.changelog:
                self.writes_left -= 1
                if self.writes_left == 0:
                    if self.blow == signal.SIGKILL:
                        await future  # so that the checkpoint is half in the changelog
                    os.kill(os.getpid(), self.blow)
            return future

        return trapped


if __name__ == "__main__":
    trap = Trap(int(os.environ["TRAP_SEED"]))
    for number in TRAPS:
        signal.signal(number, trap.set)
    FaustApp.send = trap.around(FaustApp.send)
    arguments = Path(sys.argv[1])
    while not (arguments.exists() and arguments.read_text()):
        time.sleep(0.05)
    sys.argv[1:] = ["worker", *arguments.read_text().split()]
    main()
