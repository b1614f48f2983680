"""The process in which a user's controller runs; `isolated` starts it."""

import faulthandler
import os
import pickle
import random
import signal
import sys
import threading
from functools import partial

import numpy as np

from cps_agents.registry import resolve
from cps_bench.leaderboard.execution.isolated import ANSWERED, STARTED, Answer, Request
from cps_bench.leaderboard.execution.measuring import compile_model, measure_unless_kept
from cps_bench.leaderboard.execution.provenance import is_own_file, loaded_files
from cps_bench.leaderboard.execution.sources import load
from cps_bench.leaderboard.results.failures import failure_from


def serve() -> None:
    """Answer the request on standard input, and exit without waiting for the user's threads."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # so that input() fails at once
    os.dup2(2, 1)  # so that nothing printed gets into the answer
    request: Request = pickle.load(requests)
    threading.Thread(target=_end_with_parent, args=(requests.fileno(),), daemon=True).start()
    compile_model()
    sys.argv, sys.dont_write_bytecode = [str(request.source.place)], True
    answers.write(STARTED)
    answers.flush()
    # This timer needs no GIL, so it also ends a hang in compiled code.
    faulthandler.dump_traceback_later(request.timeout, file=answers, exit=True)
    answer = _answer(request)
    faulthandler.cancel_dump_traceback_later()
    answers.write(ANSWERED)
    pickle.dump(answer, answers)
    answers.flush()
    os._exit(0)


def _answer(request: Request) -> Answer:
    source, eval_set = request.source, request.eval_set
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    try:
        policy = resolve(load(source), eval_set.task)
        at_start = loaded_files(source)  # in case the user edits a file while the run goes on
        measures = measure_unless_kept(policy, eval_set, request.exploitability, request.kept)
    except BaseException as error:
        return failure_from(error, partial(is_own_file, source))
    return measures and measures.adding(source_files=loaded_files(source) | at_start)


def _end_with_parent(lifeline: int) -> None:
    """The parent writes nothing more to this pipe, so a read returns only when it is gone."""
    os.read(lifeline, 1)
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


if __name__ == "__main__":
    serve()
