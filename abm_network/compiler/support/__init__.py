"""What a compiled script runs on: Python's values and their operations, in numba.

Every value carries a tag that says its type, so None, booleans, whole numbers and NumPy's numbers
each behave as in Python. Where the tags are known, the optimiser removes them.

Only the usual cases are written here. For any other, and wherever Python would raise, the code
raises `Declined`, and the engine plays that run again on Mesa.
"""
