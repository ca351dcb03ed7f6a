"""From the columns of all sheets to one series for each name."""
