import inspect
import re

from bilevel_vnt.size_limits import LIMITS, SizeLimits
from tests.support import ROOT


def table():
    meanings = re.findall(r'(\w+): int = .*\n\s+"""(.*)"""', inspect.getsource(SizeLimits))
    assert [name for name, _ in meanings] == list(vars(LIMITS))
    rows = (f"| `{name}` | {getattr(LIMITS, name):,} | {text} |" for name, text in meanings)
    return "\n".join(["| Limit | Value | Meaning |", "|---|---|---|", *rows])


def test_the_architecture_page_shows_every_limit():
    assert table() + "\n\n" in (ROOT / "docs/contributing/architecture.md").read_text()
