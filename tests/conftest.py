import pytest


@pytest.fixture(autouse=True)
def no_references_of_the_user(tmp_path, monkeypatch):
    monkeypatch.setenv("CPS_ENV_REFERENCES", str(tmp_path / "references"))


@pytest.fixture(autouse=True)
def no_data_sets_of_the_user(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
