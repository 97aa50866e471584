"""Benchmarks, studies and the papers' results. Not part of the installed package."""
