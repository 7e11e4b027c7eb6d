import pytest

from tests.support.promises import TEMPTED
from tests.support.stores import Stored


@pytest.fixture
def stored(tmp_path):
    with Stored(tmp_path, **TEMPTED) as opened:
        yield opened
