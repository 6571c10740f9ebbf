"""Reading a trace, which is one or more tables of links and demands by step."""
