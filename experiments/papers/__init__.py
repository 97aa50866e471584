"""The five source papers, recomputed. Each is a module with `run(config, data, results)` and a file in `configs/`."""

PAPERS = ("abudurexiti", "kim", "maina", "ivanov_2023", "ivanov_2018")
