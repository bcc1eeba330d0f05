import pytest

from tests.public_surface import current, recorded


@pytest.fixture(scope="module")
def surface():
    return current()


def test_nothing_public_has_gone_or_become_required(surface):
    for name, parts in recorded().items():
        assert name in surface
        assert not {part for part in parts - surface[name] if not part.startswith("!")}, name
        assert not {part for part in surface[name] - parts if part.startswith("!")}, name


def test_nothing_became_public_by_accident(surface):
    known = recorded()
    new = [name for name, parts in surface.items() if name not in known or parts - known[name]]
    assert not new, "if these are meant to stay for good, run: python -m tests.public_surface"
