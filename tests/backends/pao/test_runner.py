import sys

import pytest

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError
from bilevel_vnt.backends.pao.runner import PaoRun
from bilevel_vnt.model.library_patches import pao


@pytest.mark.real_clock
def test_the_clock_cuts_paos_own_code_short(monkeypatch):
    class Busy:
        def solve(self, *_, **__):
            while True:
                try:  # noqa: SIM105
                    (lambda: None)()
                except Exception:
                    pass

    monkeypatch.setattr(pao, "Solver", lambda _: Busy())
    trace = sys.gettrace()
    with pytest.raises(OutOfTimeError):
        PaoRun(Clock(0.05), bool).run("PCCG", None)
    assert sys.gettrace() is trace
