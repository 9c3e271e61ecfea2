"""The burst modem. Import its modules one by one: only the receiver needs Numba."""
