import pytest


@pytest.fixture
def unpainted(monkeypatch):
    """For a test of a report's text. The figures are built but not turned into pixels, which is most of the cost."""
    monkeypatch.setattr("bboa.views.page.image", lambda figure, description: "<img>")
