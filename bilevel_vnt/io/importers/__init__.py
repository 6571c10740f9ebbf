"""Instances from the exports of other tools."""
