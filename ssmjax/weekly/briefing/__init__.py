"""The latest vintage of a history, as a page and as a workbook."""
