import re

import pytest

from cps_bench.cli import COMMANDS, main


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_shows_no_python_type(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    text = capsys.readouterr().out
    assert "Usage" in text
    assert not re.findall(r"<\w[^>]*>|\b(?:str|int|bool|None|Literal)\b", text)
