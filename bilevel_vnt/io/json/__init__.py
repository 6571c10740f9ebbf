"""Instances as JSON."""
