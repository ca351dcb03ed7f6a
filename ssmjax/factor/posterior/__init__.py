"""The monthly paths given the data: their mean, mode, draws and variances."""
