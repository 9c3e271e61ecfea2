"""Studies that take many runs: validation, sweeps and calibration."""
