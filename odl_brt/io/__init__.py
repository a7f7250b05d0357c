"""Scans and images in files. docs/files.md describes the formats."""

from ._load import load
from ._records import Image, Scan
from ._save import save

__all__ = ["Image", "Scan", "load", "save"]
