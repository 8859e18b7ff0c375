"""Type aliases shared by every layer."""

import os
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A user's data may be a list, an array, or an object of pandas or Polars. Those two are optional, so cannot be named.
Values: TypeAlias = Any
FilePath: TypeAlias = str | os.PathLike[str]
