"""Finding a trace's columns by their values. Advice that could not be tried says so.

`occasions` says when the `adviser` is asked. `survey` samples every path of the input, `evidence`
says what each could be, `search` combines them, `trial` reads and cleans the sample as a run would,
and `wording` tells the user.
"""
