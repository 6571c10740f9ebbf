"""Instances as CSV files and as workbooks."""
