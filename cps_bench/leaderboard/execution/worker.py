"""The process in which a user's controller runs; `isolated` starts it."""

import faulthandler
import os
import pickle
import random
import signal
import sys
import threading
from pathlib import Path

import numpy as np

from cps_agents.registry import resolve
from cps_bench.leaderboard.execution.evaluation_sets import EvaluationSet
from cps_bench.leaderboard.execution.isolated import ANSWER, REQUEST, STACK
from cps_bench.leaderboard.execution.measuring import Measures, compile_model, measure
from cps_bench.leaderboard.execution.provenance import FileWatch
from cps_bench.leaderboard.execution.sources import Source, load
from cps_bench.leaderboard.results.failures import Failure, failure_from
from cps_bench.leaderboard.results.format import When
from cps_env.storage import write_atomically


def serve(folder: Path) -> None:
    """Answer the request in `folder`, and exit without waiting for the user's threads."""
    threading.Thread(target=_end_with_parent, args=(os.dup(0),), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # so that input() fails at once
    source, eval_set, when, timeout = pickle.loads((folder / REQUEST).read_bytes())
    compile_model()
    sys.argv, sys.dont_write_bytecode = [str(source.place)], True
    with (folder / STACK).open("w") as stack:
        # This timer needs no GIL, so it also ends a hang in compiled code.
        faulthandler.dump_traceback_later(timeout, file=stack, exit=True)
        answer = _answer(source, eval_set, when)
        faulthandler.cancel_dump_traceback_later()
    write_atomically(folder / ANSWER, pickle.dumps(answer))
    os._exit(0)


def _answer(source: Source, eval_set: EvaluationSet, when: When) -> Measures | Failure:
    watch = FileWatch(source)
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    try:
        policy = resolve(load(source), eval_set.task)
        watch.hashes()  # now, in case the user edits a file while the run goes on
        measures = measure(policy, eval_set, when)
    except BaseException as error:
        own = frozenset((source.home / name).resolve() for name in watch.hashes())
        return failure_from(error, own)
    return Measures(measures.result, measures.figures | {"source_files": watch.hashes()})


def _end_with_parent(lifeline: int) -> None:
    """The parent never writes to this pipe, so a read returns only when the parent is gone."""
    os.read(lifeline, 1)
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
