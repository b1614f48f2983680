import pytest

from cps_bench.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run `cps-bench` in an empty folder, check its status, and give all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = "".join(capsys.readouterr())
        assert stop.value.code == status, printed
        return printed

    return run
