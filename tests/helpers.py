"""Tests in several folders share this mark and this stand-in."""

import errno

import pytest

quietly = pytest.mark.filterwarnings("ignore::fastboot.FastbootWarning")


def full_disk(*_):
    """Takes the place of a call that writes, such as `os.fsync`."""
    raise OSError(errno.ENOSPC, "No space left on device")
