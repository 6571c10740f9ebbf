"""Strategies and back ends side by side."""
