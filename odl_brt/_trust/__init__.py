"""A reduced model of a scan, and what rests on it: checks, expected errors and calibration."""
