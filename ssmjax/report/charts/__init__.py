"""The plots, by subject. Users reach them through ``sj.plot``."""
