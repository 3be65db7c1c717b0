import json
import zipfile
from pathlib import Path

import pytest


@pytest.fixture(params=sorted((Path(__file__).parent / "samples").glob("*.zip")), ids=lambda path: path.stem)
def stored(request, tmp_path):
    """A folder with a fresh copy of what one release recorded."""
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall(tmp_path)
    return tmp_path


@pytest.fixture
def facts(stored):
    return json.loads((stored / "facts.json").read_text())
