"""What a run leaves behind: its tallies, its summary and its folder."""
