"""Generated cases, which must close their balances and agree with variants of themselves.

| Module | Its job |
|---|---|
| `features` | The table of factors and levels, and what each level adds to a case |
| `combinations` | The combinations that parfv refuses by name, and those that mean nothing |
| `drawing` | The features of each seed: a covering array, the refusals, then random draws |
| `layout` | The domain that all cases share, and its coordinates and zones |
| `cells` | That domain's mesh, in each cell shape |
| `frames` | Rotating a case and changing its units |
| `solving` | Writing and solving one variant of a case |
| `checks` | What a case must satisfy |
| `workers` | Long-lived processes that solve cases, and may crash or hang |
"""
