"""Groups: rows that are not independent evidence, such as one customer's rows, copies and near copies.

A group is numbered by the position of its first row, so a row on its own has its position as its number. `sketch` and
`copies` find copies, `joining` unites them with the groups that a user names, and `folds` keeps each group in one fold.
"""
