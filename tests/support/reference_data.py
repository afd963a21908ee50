"""Where the reference data is, which may not be copied into the project."""

from pathlib import Path

import pytest

EXTRA = Path(__file__).parents[3] / "shared" / "data"

needs_extra = pytest.mark.skipif(not EXTRA.is_dir(), reason="the reference data that may not be copied here is absent")
