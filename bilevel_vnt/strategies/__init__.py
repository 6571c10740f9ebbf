"""The ways to solve a pod, their registry, and the checks that every answer passes."""
