"""What exact methods share: the follower's reply, the high-point relaxation, cuts and bounds."""
