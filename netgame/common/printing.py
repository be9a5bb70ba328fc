"""How a run is turned into text. The package supplies it, since tables are built in a layer above runs."""

from collections.abc import Callable
from typing import Any

summarise: Callable[[Any], str] = repr
