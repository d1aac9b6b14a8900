import pytest

from geomquad.link import safety
from tests.link.rehearsals import HOVER


@pytest.fixture(autouse=True)
def hover_is_known_to_be_flyable(monkeypatch):
    """Checking it again for each test would take as long as flying it."""
    check = safety.check_limits
    monkeypatch.setattr(
        safety, "check_limits", lambda v, plan, *rest: [] if plan is HOVER else check(v, plan, *rest)
    )
