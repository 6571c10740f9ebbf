"""Reading, validating and writing instances and plans."""
