"""Limits on the size of input, far above real use, so that a mistake is refused at once."""

FIRST_YEAR = 1700
LAST_YEAR = 2200
GAP_YEARS = 50  # between one date and the next
FILE_BYTES = 200_000_000  # also once unpacked
FILE_CELLS = 20_000_000
SERIES = 20_000
PANEL_CELLS = 20_000_000  # periods × series at one frequency
