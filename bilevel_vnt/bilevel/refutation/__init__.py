"""The exact method: a placement is no best reply if a deviation from it is cheaper.

A *deviation* sends some VMs, if they are picked, to other racks. Battista and Ralphs call such
steps improving directions (arXiv:2511.03566). `implicit_enumeration.py` applies them in NumPy,
and `deviation_cuts.py` makes rows of them for a back end.
"""
