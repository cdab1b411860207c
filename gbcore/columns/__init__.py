"""Turning a table's columns into numbers: one transformer a kind of column, and the `encoder` that joins them.

This folder ships inside saved models, so of the rest of gbcore it imports only `text`.
"""
