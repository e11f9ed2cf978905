"""A method's own parameters, from the text of `--param NAME=VALUE`."""

import re
from dataclasses import dataclass

from firmware_config.errors import HeatcastError


@dataclass(frozen=True)
class Parameters:
    given: dict[str, str]

    def _refuse(self, name: str, expected: str) -> HeatcastError:
        return HeatcastError(f"--param {name}={self.given[name]} cannot be used. Give {expected}.")

    def choice(self, name: str, choices: tuple[str, ...], usual: str) -> str:
        value = self.given.get(name, usual).lower()
        if value not in choices:
            raise self._refuse(name, " or ".join(choices))
        return value

    def whole(self, name: str, least: int, most: int, usual: int) -> int:
        text = self.given.get(name, str(usual))
        if not re.fullmatch(r"[0-9]{1,9}", text) or not least <= int(text) <= most:
            raise self._refuse(name, f"a whole number from {least} to {most}")
        return int(text)

    def fraction(self, name: str, usual: float) -> float:
        try:
            value = float(self.given.get(name, str(usual)).replace(",", "."))
        except ValueError:
            value = -1
        if not 0 <= value <= 1:
            raise self._refuse(name, "a number from 0 to 1")
        return value

    def wholes(self, name: str, most: int, example: str) -> list[int]:
        """Positive numbers and ranges, as in `1..24,168`; empty if the parameter is not given."""
        numbers: list[int] = []
        for item in self.given[name].split(",") if name in self.given else ():
            match = re.fullmatch(r"([0-9]{1,9})(?:\.\.([0-9]{1,9}))?", item.strip())
            if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= most:
                raise self._refuse(name, f"whole numbers from 1 to {most}, such as {example}")
            numbers += range(int(match[1]), int(match[2] or match[1]) + 1)
        return numbers
