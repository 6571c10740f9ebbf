"""A latency without a proven reply says so, and says what to run."""

import shlex

import bilevel_vnt as bv
from tests.support import CASES, SHOP

POD = CASES / "replies" / "fat-tree-32.json"


def test_the_terminal_gives_a_command_that_works(cli, tmp_path):
    plan = tmp_path / "a plan.json"
    shown = " ".join(
        cli("solve", POD, "--strategy", "cpu-balance", "--output", plan).stdout.split()
    )
    assert "Latency (reply not proven)" in shown and "true latency may be higher" in shown
    command = shlex.split(shown.partition("To prove it, run: ")[2].partition("--reply")[0])
    assert command == ["bilevel-vnt", "check", str(POD), str(plan)]


def test_the_page_says_so_beside_the_latency(tmp_path):
    bv.write_report(bv.load(POD), bv.load_plan(POD.with_stem("fat-tree-32-plan")), tmp_path / "p")
    page = (tmp_path / "p").read_text()
    assert "; reply not proven</dd>" in page and "check INSTANCE PLAN --reply" in page


def test_a_proven_reply_has_no_such_warning(cli, tmp_path):
    shown = cli("solve", SHOP, "--report", tmp_path / "p").stdout
    assert "not proven" not in shown and "reply not proven" not in (tmp_path / "p").read_text()
