"""A vehicle and its controller, in the files that other programs load. `targets.py` lists them."""
