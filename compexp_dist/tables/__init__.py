"""Users' tables: reading them as they were saved, finding what each column is, and writing them.

A file goes through three steps.

1. `reading` makes a `Table`, whose cells are still text. `dialect` finds the delimiter, `delimited`
   or `workbook` cuts the file into rows, `header` finds where the data begin, and `notation` finds
   the decimal mark. Data that are in no file come through `arrays`.
2. Each column gets a role, such as factor or response, which `roles` records with its reason.
   `labels` finds the columns that are no factors, and `categories` and `ranges` give the others
   their values. `selection` and `summary_rows` decide which rows count.
3. `designs` makes points of the columns, `runs` the runs that a model is fitted to, and `fields`
   the yields of a field trial.

`histories` reads one number from the table in a solver's log. `writing` writes CSV and workbooks.
"""
