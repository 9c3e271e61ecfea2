"""A node process: its agents, its service for the radio, and its life with a coordinator."""
