"""Prints this folder. A queue runs a copy of a script, which must find the files beside it."""

from . import FOLDER

print(FOLDER)
