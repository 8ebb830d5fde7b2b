"""Finding a trace's columns by their values. Advice that could not be tried says so.

`survey` samples every path of the input, `evidence` says what each could be, `search` combines
them, `trial` reads the sample as a run would, and `wording` tells the user.
"""
