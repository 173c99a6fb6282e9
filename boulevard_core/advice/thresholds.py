"""How much of a table the checks look at, and how much evidence they ask for."""

FEWEST_ROWS = 20
"""Among fewer rows, an exact formula, a copy or a lack of repeats may well be chance."""

FEWEST_ON_A_SIDE = 10
"""A class, or the rows that a column marks, must be so many for anything to be told of them."""

MOST_ROWS = 30_000
"""So many rows show how a table's rows depend on each other. More would only cost time."""

MOST_COLUMNS = 60
"""A check that compares a column with others tries so many of them, which bounds its work."""

BEYOND_CHANCE = 3.3
"""In standard errors. Luck passes it once in a thousand tests, and a table is given dozens."""
