"""Users' own strategies: what they see, where they come from, and how they are called."""
