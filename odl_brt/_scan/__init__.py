"""What a scan shows before any image is made: its noise, outliers, gaps and empty rays."""
