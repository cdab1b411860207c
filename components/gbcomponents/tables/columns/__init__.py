"""Typing columns: their roles, and the notation of numbers, dates and labels."""
