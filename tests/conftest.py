import os
import shutil
from collections import Counter
from importlib import import_module

import pytest

from cps_agents.answer_store import answers


def pytest_addoption(parser):
    parser.addoption("--core", action="store_true", help="Skip what needs an optional library.")
    parser.addoption(
        "--may-lack",
        metavar="A,B",
        help="The only libraries whose absence skips a test. That of any other fails it.",
    )


def pytest_configure(config):
    """Every test asks for an optional library through `pytest.importorskip`."""
    usual, may_lack = pytest.importorskip, config.getoption("--may-lack")

    def importorskip(module):
        library = module.partition(".")[0]
        if config.getoption("--core"):
            pytest.skip(f"needs {library}", allow_module_level=True)
        if may_lack is not None and library not in may_lack.split(","):
            return import_module(module)
        return usual(module, reason=f"needs {library}")

    pytest.importorskip = importorskip


def pytest_terminal_summary(terminalreporter, config):
    reasons = Counter(r.longrepr[2] for r in terminalreporter.stats.get("skipped", ()))
    for reason, count in sorted(reasons.items()):
        terminalreporter.line(f"{reason} ({count})")
    if config.getoption("--core"):
        terminalreporter.line("`scripts/test --all` runs these too, and the tests marked `long`.")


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


@pytest.fixture(scope="module")
def browser(tmp_path_factory, pytestconfig):
    webdriver = pytest.importorskip("selenium.webdriver")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (program and (driver := shutil.which("chromedriver"))):
        stop = pytest.skip if pytestconfig.getoption("--may-lack") is None else pytest.fail
        stop("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    quiet = "gpu", "quic", "background-networking", "component-update", "sync"
    flags = ["headless", "no-first-run", *(f"disable-{feature}" for feature in quiet)]
    flags += [f"user-data-dir={tmp_path_factory.mktemp('profile')}"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND"]
    # Its sandbox starts neither as root nor on Ubuntu's CI runners. It opens only our own pages.
    flags += ["no-sandbox"] * ("CI" in os.environ or (hasattr(os, "geteuid") and os.geteuid() == 0))
    for flag in flags:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium
