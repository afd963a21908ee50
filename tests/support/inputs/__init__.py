"""Inputs that several test modules use."""
