import pytest

from cps_agents import answers


@pytest.fixture(autouse=True, scope="session")
def no_cache_of_the_user_in_wider_fixtures(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CPS_ENV_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def nothing_kept_by_the_user(tmp_path, monkeypatch):
    monkeypatch.setenv("CPS_ENV_REFERENCES", str(tmp_path / "references"))
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    monkeypatch.setenv("CPS_ENV_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(answers, "_memory", {})


@pytest.fixture
def nothing_shipped(monkeypatch):
    """Make the solvers search, where they would replay a shipped answer."""
    monkeypatch.setattr(answers, "_shipped", lambda *_: {})
