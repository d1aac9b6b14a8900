"""Firmware versions, which decide what a parameter is called and what it means."""

import re


def since(version: str, *release: int) -> bool:
    """Whether `version`, such as "1.15.2", is `release` or later. An unknown one is taken as the newest."""
    numbers = tuple(int(part) for part in re.findall(r"\d{1,6}", version)[: len(release)])
    return not numbers or numbers >= release
