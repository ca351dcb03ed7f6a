"""From raw series to a panel that a factor model can use: by a `Recipe`, or by `prepare`."""
