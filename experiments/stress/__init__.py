"""Seeded hard problems: each must end certified, or with an explanation that is true."""
