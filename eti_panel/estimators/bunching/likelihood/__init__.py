"""A likelihood on bins: a smooth density, the model's own shift, unknown frictions, heaping and inert people.

`estimate.fit_likelihood` is the entry. It needs NumPy alone, since every bunching estimate checks itself with it.
"""
