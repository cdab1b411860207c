"""Lets `python -m gbflow` stand in for the `gbflow` command."""

from gbflow.cli import main

main(prog_name="gbflow")
