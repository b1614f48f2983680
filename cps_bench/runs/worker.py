"""The process in which a user's code runs; `isolated` starts it."""

import os
import pickle
import random
import signal
import sys
import threading
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from cps_bench.runs import time_limit
from cps_bench.runs.compiling import compile_model
from cps_bench.runs.failures import failure_from
from cps_bench.runs.isolated import ANSWERED, ENDED, STARTED, Request
from cps_bench.runs.processes import bind_children, kill_group
from cps_bench.runs.provenance import is_own_file
from cps_env.engine.usage import discard
from cps_env.model import tally


def serve() -> None:
    """Answer the request on standard input, and exit without waiting for the user's threads."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # so that input() fails at once
    os.dup2(2, 1)  # so that nothing printed gets into the answer
    bind_children()
    request: Request[Any] = pickle.load(requests)
    threading.Thread(target=_end_with_parent, args=(requests.fileno(),), daemon=True).start()
    compile_model()
    sys.argv, sys.dont_write_bytecode = [str(request.source.place)], True
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a pool's process ignores it
    answers.write(b"\0%d" % os.getpid() + STARTED)
    answers.flush()
    time_limit.start(request.timeout, answers)
    for answer in _answers(request):
        time_limit.stop()
        answers.write(ANSWERED)
        pickle.dump(answer, answers)
        answers.flush()
        time_limit.start(request.timeout, answers)
    answers.write(ENDED)
    answers.flush()
    os._exit(0)


def _answers(request: Request[Any]) -> Iterator[Any]:
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    try:
        yield from request.stages(request.source)
    except BaseException as error:
        yield failure_from(error, partial(is_own_file, request.source))


def _end_with_parent(lifeline: int) -> None:
    """The parent writes nothing more to this pipe, so a read returns only when it is gone."""
    os.read(lifeline, 1)
    tally.set_folder(None)  # which unmaps its file
    discard(os.getpid())
    kill_group(os.getpid())
    os._exit(1)


if __name__ == "__main__":
    serve()
