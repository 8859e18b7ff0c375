"""Type aliases shared by every layer."""

import os
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# Lists, arrays, and pandas or Polars objects, which are not dependencies and so cannot be named.
Values: TypeAlias = Any
FilePath: TypeAlias = str | os.PathLike[str]
