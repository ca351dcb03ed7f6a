"""Linear algebra for the inside of a scan, the precision of inputs, and tricks for the CPU."""
