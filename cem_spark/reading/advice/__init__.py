"""Finding a trace's columns by their values. No reading is advised before it was tried.

`survey` samples every path of the input, `evidence` says what each could be, `search` combines
them, `trial` reads the sample as a run would, and `wording` tells the user.
"""
