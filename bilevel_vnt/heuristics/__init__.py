"""Ways to find good plans without proving them."""
