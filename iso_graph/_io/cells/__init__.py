"""Turns a grid of text cells into typed columns: numbers, dates, times and durations, however they are spelled."""
