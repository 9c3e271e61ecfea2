"""Emulated ADALM-Plutos: iiod servers on 127.0.0.1 that share one simulated air."""
