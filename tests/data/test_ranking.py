from itertools import product

import numba
import numpy as np

from bilevel_vnt.data.ranking import LeaderRank
from bilevel_vnt.heuristics.local_search.leader_annealing import is_better
from bilevel_vnt.heuristics.local_search.state import CHANNEL, state_of_nothing

FIGURES = list(product([0.0, 1.0, 1 + 5e-7, 1 + 3e-6, 2.0], [1, 2], [3, 4]))


def test_latency_comes_before_migrations_and_those_before_hotspots():
    assert LeaderRank(1.0, 9, 9).beats(LeaderRank(1.1, 1, 1))
    assert LeaderRank(1 + 5e-7, 1, 9).beats(LeaderRank(1.0, 2, 1))
    assert LeaderRank(1.0, 1, 1).beats(LeaderRank(1.0, 1, 2))
    assert not LeaderRank(1.0, 1, 1).beats(LeaderRank(1.0, 1, 1))


def test_a_proven_reply_beats_one_that_only_looks_faster():
    assert LeaderRank(2.0, 1, 1, reply_proven=True).beats(LeaderRank(1.0, 1, 1))


def test_the_compiled_copy_agrees():
    compiled = numba.njit(lambda state, record: is_better(state, record))
    state = state_of_nothing()._replace(channels=np.zeros(1, CHANNEL))
    state.channels["data"] = 1
    for ours, theirs in product(FIGURES, FIGURES):
        state.channels["time"], state.counters["picked"], state.counters["hotspots"] = ours
        assert compiled(state, theirs) == LeaderRank(*ours).beats(LeaderRank(*theirs))
