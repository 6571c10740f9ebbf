"""What `reproduce` leaves behind: the paper's figures, its Table V, and the verdicts."""
