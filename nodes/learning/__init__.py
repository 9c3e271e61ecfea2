"""The parts of a deep Q-learner, in float32 NumPy."""
