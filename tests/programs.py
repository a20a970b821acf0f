"""Programs from outside Python that tests drive."""

import os
import shutil

import pytest


def require(*names):
    """The path of the first of `names` on PATH. Without one the test skips, or in CI fails."""
    for name in names:
        if path := shutil.which(name):
            return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
