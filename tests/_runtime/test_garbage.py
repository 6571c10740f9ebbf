import pytest

import bilevel_vnt as bv

MODEL_FILE = """
log = open({path!r}, "a")

def customize(model):
    log.write("seen\\n")
"""


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.slow
def test_a_file_that_a_model_leaves_open_loses_nothing(jobs, cli_process, tmp_path):
    log, model, instance = (tmp_path / name for name in ("log.txt", "rule.py", "pods.json"))
    model.write_text(MODEL_FILE.format(path=str(log)))
    bv.save(bv.generate(4, pods=2), instance)
    assert cli_process("solve", instance, "--model", model, "--jobs", jobs).returncode == 0
    assert log.read_text().count("seen") >= 2
