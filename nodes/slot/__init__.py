"""The steps of a slot at a station and at the access point, and what passes between the two.

Each step is a function of a little state. Nodes and the plain loop call it on dataclasses and lists. The
model radio compiles the same source, with NumPy records and arrays in their place, so no step may allocate.
"""
