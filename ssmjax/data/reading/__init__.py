"""Reading users' files.

A file becomes sheets of cells (`containers`, `delimited`). In each, `layout` finds the dates,
`headers` and `long` the names and `numbers` the values, which `columns` puts together. `merge`
gives each series its frequency, and `sources` sorts out the parts of a panel.
"""
