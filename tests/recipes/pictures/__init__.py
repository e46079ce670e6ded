"""The manual's pictures, drawn from real data.

Each module has a function ``draw()`` that returns a matplotlib figure. The module ``storm_peaks``
becomes docs/images/storm-peaks.png. A module whose name starts with an underscore is not a picture.
"""
