"""The passes over time, in sequence or as associative scans, and the plan that picks one."""
