"""Grids of runs, with their statistics, files and plots."""
