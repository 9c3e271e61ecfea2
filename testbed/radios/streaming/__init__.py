"""The coordinator's side of every radio on streaming devices: scheduling, sounding, sync and power."""
