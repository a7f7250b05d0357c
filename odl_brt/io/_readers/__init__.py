"""One module for each format. Each lists the arrays in a file before any is read."""
