"""Pretrained text models: their `files`, the `recipe` in those, a `runtime`, a `cache` of results, and the `model`.

This folder ships inside saved models.
"""
