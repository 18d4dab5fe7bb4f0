"""Stated limits, well above real use. Input beyond one is refused at once."""

MOST_TRAINS = 20_000
MOST_CELLS = 2_000
MOST_PATHS_A_TYPE = 20_000
MOST_PERIODS = 24  # in which tracks may come round
MOST_PERIODS_TRIED = 4  # the same, where none are asked for
MOST_SECONDS = 10_000_000
MOST_TABLE_BYTES = 50_000_000
MOST_UNPACKED_BYTES = 6_000_000_000
