"""Reports: one self-contained HTML page for a run, a sweep or a comparison of runs."""
