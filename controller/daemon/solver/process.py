"""The solver's own process. It is a module apart so that it loads none of the daemon's libraries.

It reads a policy and then outlooks from standard input, and answers each with a plan or an error.
Only the daemon's pipes reach it, so the messages are pickles.
"""

import contextlib
import os
import pickle
import struct
import sys
from typing import Any, BinaryIO

from controller.daemon.host.children import be_expendable
from controller.daemon.host.heap import give_back
from controller.errors import PlanError
from controller.loading import load_plugins

LENGTH = struct.Struct("!Q")
# Freed memory is given back after the first plan, which loads the libraries, and then about once a day.
_PLANS_BETWEEN_TRIMS = 100


def framed(message: object) -> bytes:
    body = pickle.dumps(message)
    return LENGTH.pack(len(body)) + body


def _receive(pipe: BinaryIO) -> Any:
    header = pipe.read(LENGTH.size)
    return pickle.loads(pipe.read(LENGTH.unpack(header)[0])) if header else None


def _serve() -> None:
    be_expendable()
    # Whatever a solver prints must not land among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    load_plugins()
    policy = _receive(sys.stdin.buffer)
    for count, request in enumerate(iter(lambda: _receive(sys.stdin.buffer), None)):
        try:
            answer = policy.plan(*request)
        except PlanError as error:
            answer = str(error)
        except MemoryError:
            answer = "the solver ran out of memory"
        answers.write(framed(answer))
        answers.flush()
        if count % _PLANS_BETWEEN_TRIMS == 0:
            give_back()


if __name__ == "__main__":
    with contextlib.suppress(BrokenPipeError):
        _serve()
