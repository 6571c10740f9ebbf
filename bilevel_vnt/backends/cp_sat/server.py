"""CP-SAT in a process of its own, which this file runs as a script.

The ortools and highspy wheels each carry a HiGHS library under one name. In one process, whichever
is imported second may fail after an upgrade of either (google/or-tools#5246). So this file imports
nothing of ours, and nothing else imports ortools.
"""

import os
import pickle
import queue
import sys
import threading
from typing import IO, Any


def serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    """A request is a model and its parameters in text format. None stops the current solve."""
    from ortools.sat.python import cp_model_helper as sat

    jobs: queue.Queue[tuple[Any, ...]] = queue.Queue()

    def listen() -> None:
        try:
            while True:
                if (request := pickle.load(requests)) is not None:
                    jobs.put((solver := sat.SolveWrapper(), *request))
                else:
                    solver.stop_search()
        finally:
            os._exit(0)  # the caller is gone

    threading.Thread(target=listen, daemon=True).start()
    while True:
        solver, model_text, parameter_text = jobs.get()
        model, parameters = sat.CpModelProto(), sat.SatParameters()
        if not (
            model.parse_text_format(model_text) and parameters.parse_text_format(parameter_text)
        ):
            raise ValueError("CP-SAT cannot read the model or its parameters")
        solver.set_parameters(parameters)
        found = solver.solve(model)
        figures = found.best_objective_bound, found.deterministic_time, found.solution_info
        pickle.dump((found.status.name, list(found.solution), *figures), answers)
        answers.flush()


if __name__ == "__main__":
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the solver prints must not reach the pipe
    serve(sys.stdin.buffer, pipe)
