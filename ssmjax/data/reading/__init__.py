"""Reading users' files: to `sheets`, then `columns`, then `series`. `sources` runs the steps."""
