def command() -> None:
    """Compile the search now, so that no run has to do without it.

    Run it once after installing or upgrading. NUMBA_CACHE_DIR sets where the result is kept.

    \b
    Example:
      bilevel-vnt compile
    """
    from bilevel_vnt.cli.streams import working

    with working() as progress:
        progress("compiling the search")
        from bilevel_vnt.heuristics.local_search.compilation import compile_ahead

        compile_ahead()
    print("The search is compiled.")
