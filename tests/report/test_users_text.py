"""Ids stay text in the terminal and in a notebook. test_page.py has the same for the page."""

import io
import re
from html.parser import HTMLParser

from rich.console import Console

from bilevel_vnt.data.plan import Migration
from bilevel_vnt.report.summary import summary
from tests.report import report_cases as cases

STEERING = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e]")


def printed(instance, plan):
    """By a console that would read markup and emoji codes in any plain string."""
    console = Console(file=io.StringIO(), width=1000, color_system=None)
    console.print(summary(instance, plan))
    return console.file.getvalue()


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_the_summary_spells_out_what_would_steer_a_terminal():
    text = printed(*cases.odd_shop())
    assert not STEERING.search(text)
    assert r"\x1b[2J\u202egpj" in text
    assert all(cases.ODD_NAMES[name] in text for name in ("shop", "r1", "r4", "web"))


def test_the_summary_of_several_pods_keeps_their_names():
    names = "[/bold]:smile:", "a\x1b]0;title\x07b"
    text = printed(*cases.shops(*names, stuck=names[1:]))
    assert not STEERING.search(text)
    assert "[/bold]:smile:" in text
    assert r"Pod a\x1b]0;title\x07b" in text


def test_check_and_report_spell_out_their_faults(cli, tmp_path):
    instance, plan = cases.odd_shop()
    plan.migrations.append(Migration("[red]ghost\x1b[2J", "r1", "r2"))
    files = cases.saved(tmp_path, instance, plan)
    for command, exit_code in (("check", 1), ("report", 2)):
        done = cli(command, *files)
        assert done.returncode == exit_code
        assert r"[red]ghost\x1b[2J" in done.stdout + done.stderr
        assert not STEERING.search(done.stdout + done.stderr)


def test_a_plan_in_a_notebook_has_its_figures_and_migrations():
    texts = Parsed(cases.shop()[1]._repr_html_()).texts
    assert texts[6:12] == ["shop", "feasible", "3.2", "2", "2", "110% → 80%"]
    assert texts[-6:] == ["web", "r1", "r3", "store", "r3", "r4"]


def test_a_pod_without_a_plan_has_no_figures_in_a_notebook():
    texts = Parsed(cases.shops("a", "b", stuck="b")[1]._repr_html_()).texts
    assert texts[-12:-1] == [
        "a",
        "feasible",
        "3.2",
        "2",
        "2",
        "110% → 80%",
        "b",
        "infeasible",
        *"–––",
    ]


def test_a_long_plan_is_cut_short_in_a_notebook():
    html = cases.datacenter(pods=1, racks=80, moves=40)[1]._repr_html_()
    assert ("first 30 of 40" in html, html.count("<td>vm-")) == (True, 30)


def test_ids_stay_text_in_a_notebook():
    parsed = Parsed(cases.odd_shop()[1]._repr_html_())
    assert parsed.tags == {"table", "caption", "thead", "tbody", "tr", "th", "td"}
    assert {cases.ODD_NAMES[name] for name in ("shop", "r1", "web")} <= set(parsed.texts)
