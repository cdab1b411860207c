"""Pretrained text models: their `files`, the `runtime` that runs them, a `cache` of results, and the `model` itself.

This folder ships inside saved models.
"""
