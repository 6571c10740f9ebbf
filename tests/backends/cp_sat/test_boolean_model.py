import itertools
import random
import subprocess
import sys

import pytest

from bilevel_vnt._runtime.clock import Clock, stopping_on
from bilevel_vnt.backends.cp_sat import client
from bilevel_vnt.backends.cp_sat.boolean_model import BooleanModel, Budget
from bilevel_vnt.errors import SolverError
from tests.support import CASES


def most_that_fit(weights, limit):
    model = BooleanModel()
    taken = {model.new_literal(): weight for weight in weights}
    model.add_row(taken, limit)
    found = model.minimise(dict.fromkeys(taken, -1), Budget(Clock()))
    assert found.conclusive and found.bound == -sum(found[literal] for literal in taken)
    return -found.bound


def market_split(count):
    """A problem that no solver settles in any time that a test would wait."""
    model, rng = BooleanModel(), random.Random(0)
    literals = [model.new_literal() for _ in range(count)]
    for _ in range(count // 10):
        weights = {literal: rng.randrange(100) for literal in literals}
        half = sum(weights.values()) // 2
        model.add_row(weights, half)
        model.add_at_least(weights, half)
    return model


@pytest.mark.parametrize(("excess", "count"), [(0, 3), (1e-12, 2)])
def test_an_excess_that_rounding_hides_is_cut_off(excess, count):
    assert most_that_fit([0.25, 0.25, 0.5 + excess], 1.0) == count


@pytest.mark.parametrize("seed", range(10))
def test_rows_with_either_sign_agree_with_trying_everything(seed):
    rng = random.Random(seed)
    weights, limit = [rng.uniform(-1, 3) * 10**seed for _ in range(7)], 2.0 * 10**seed
    fitting = (
        sum(taken)
        for taken in itertools.product([0, 1], repeat=7)
        if sum(itertools.compress(weights, taken)) <= limit
    )
    assert most_that_fit(weights, limit) == max(fitting)


@pytest.mark.parametrize("linear_first", [False, True])
def test_a_long_enforced_row_does_not_overflow_in_presolve(linear_first):
    """google/or-tools#5293. The best is `hot` (2), every term taken, and no `other` (3)."""
    rng, model = random.Random(0), BooleanModel()
    terms, hot = [model.new_literal() for _ in range(600)], model.new_literal()
    others = [model.new_literal() for _ in range(3)]
    model.add_row({term: rng.uniform(0.2, 0.45) for term in terms}, 1.0, [~hot])
    model.add_at_most(1, [hot, *others])
    costs = {hot: 2} | {~literal: 1 for literal in (*terms, *others)}
    found = model.minimise(costs, Budget(Clock()), linear_first=linear_first)
    assert (found.conclusive, found.bound) == (True, 5)


def test_a_stop_or_a_limit_on_work_proves_nothing():
    assert not market_split(70).minimise({}, Budget(Clock(), work=0.05)).conclusive
    looks = itertools.count()
    with stopping_on(lambda: next(looks) > 10):
        assert not market_split(70).minimise({}, Budget(Clock())).conclusive
    assert most_that_fit([1, 1], 1) == 1


def test_a_solver_that_dies_is_an_error_and_is_replaced():
    most_that_fit([1, 1], 1)
    server, looks = client._idle[-1], itertools.count()

    def kill_it_once_it_works():
        if server not in client._idle and next(looks) == 3:
            server.process.kill()
        return False

    with stopping_on(kill_it_once_it_works), pytest.raises(SolverError, match="without an answer"):
        market_split(70).minimise({}, Budget(Clock()))
    assert most_that_fit([1, 1], 1) == 1


def test_ortools_and_highspy_never_share_a_process():
    script = (
        "import sys, highspy, bilevel_vnt as bv\n"
        "sys.modules['ortools'] = None  # importing it here would fail\n"
        "checked = bv.check_reply(bv.load(sys.argv[1]), bv.load_plan(sys.argv[2]))\n"
        "assert checked.verdict == 'beaten'"
    )
    files = CASES / "replies" / "fat-tree-32.json", CASES / "replies" / "fat-tree-32-plan.json"
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", script, *files], capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
