"""What users call on a scan: diagnosis, calibration, reconstruction and comparison."""
