"""What users call on a scan: reconstruction, comparison, diagnosis and estimates of error."""
