"""The command line. It only parses and prints, and loads no heavy library until a command needs one."""

from evaopt.cli.running import main

__all__ = ["main"]
