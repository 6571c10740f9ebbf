"""What every layer needs: clocks, Ctrl-C, atomic files, tables, users' code and executors."""
