import json

from bilevel_vnt.cli import options as shared


def command(as_json: shared.AsJson = False) -> None:
    """List the strategies, back ends and rules, and whether each can run here.

    \b
    Example:
      bilevel-vnt strategies
    """
    from bilevel_vnt.cli.streams import answer_console, working
    from bilevel_vnt.report.capabilities import capabilities, tables

    with working():
        listing = capabilities()
    if as_json:
        print(json.dumps(listing, indent=1))
    else:
        answer_console().print(tables(listing))
