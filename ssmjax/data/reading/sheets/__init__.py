"""From files to sheets of cells: containers, separators and encodings."""
