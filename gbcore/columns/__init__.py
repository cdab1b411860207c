"""Turning a table's columns into numbers: one transformer a kind of column, and the `encoder` that joins them.

This folder ships inside saved models, so it imports nothing from the rest of gbcore.
"""
