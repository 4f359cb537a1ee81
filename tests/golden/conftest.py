import shutil

import pytest

from tests.golden.compare import PLANT


@pytest.fixture(autouse=True)
def _beside_the_plant(tmp_path, monkeypatch):
    """Paths are then relative, and read the same in every run."""
    shutil.copy(PLANT, tmp_path)
    monkeypatch.chdir(tmp_path)
