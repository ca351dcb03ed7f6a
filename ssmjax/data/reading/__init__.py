"""Reading users' files, in this order:

| Step | Modules |
|---|---|
| A file becomes sheets of cells | `containers`, `delimited`, `encodings`, `sheet` |
| Sheets that describe series are set aside | `specification`, `toolbox` |
| The dates are found | `claims`, `pieces`, `layout` |
| The names are found, above the values or beside them | `headers`, `names`, `long` |
| Values join their dates and names, and are looked over | `numbers`, `columns`, `checks` |
| The columns of all sheets become series | `namesakes`, `merge` |

`sources` runs the steps, and sorts out the parts of a panel.
"""
