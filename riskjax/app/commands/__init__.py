"""One module for each command, with a function `run(settings, desk)` that returns an `Outcome`."""
