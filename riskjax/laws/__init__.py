"""Distributions, and the two engines that compute their tails."""
