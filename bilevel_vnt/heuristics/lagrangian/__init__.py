"""Algorithms 3 and 4: choosing the VMs that stay by Lagrangian relaxation."""
