"""From one sheet to its columns: find the dates, then the names, then the values."""
