import importlib

import pytest

import bilevel_vnt as bv

RULE = """
import pyomo.environ as pyo
import limits_of_mine

def customize(model):
    model.budget = pyo.Constraint(expr=model.migrations <= limits_of_mine.MOST)
"""


@pytest.mark.parametrize("as_function", [False, True])
def test_an_edited_constant_is_seen(as_function, tmp_path, monkeypatch):
    (tmp_path / "rule_of_mine.py").write_text(RULE)
    monkeypatch.syspath_prepend(tmp_path)

    def simulate(most):
        (tmp_path / "limits_of_mine.py").write_text(f"MOST = {most}\n")
        rule = tmp_path / "rule_of_mine.py"
        if as_function:
            rule = importlib.import_module("rule_of_mine").customize
            importlib.import_module("limits_of_mine").MOST = most
        return bv.simulate(
            k=4,
            pods=1,
            runs=1,
            steps=1,
            strategies="exact",
            customize=rule,
            output=tmp_path / "out",
        )

    try:
        assert simulate(5).runs == simulate(5).runs
        with pytest.raises(bv.InputError, match="other constants or helpers"):
            simulate(6)
    finally:
        for name in ("rule_of_mine", "limits_of_mine"):
            importlib.sys.modules.pop(name, None)
