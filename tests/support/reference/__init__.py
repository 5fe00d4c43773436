"""The online model's equations in plain NumPy, a file for each job. Try an idea here first.

Every function is pure. `row` is the decoded state of a series' normal (see `view`), in which NaN is
absent, and `t` holds the tuned constants. tests/models/online/reference holds the kernels to these.
"""
