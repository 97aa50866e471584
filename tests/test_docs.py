"""Every example of the manual and of the help runs, and every public name is documented."""

import gzip
import inspect
import re
import shlex
from pathlib import Path

import pytest

import riskjax as rj
from riskjax.app import cli, running
from riskjax.app.settings import COMMANDS
from riskjax.data.reading import SAMPLES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(language, *pages):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.DOTALL | re.MULTILINE)
    return [example for page in pages for example in pattern.findall(page.read_text("utf-8"))]


def commands(*texts):
    lines = (shlex.split(line, comments=True) for text in texts for line in re.findall(r"^riskjax .*", text, re.M))
    return [words[1:] for words in lines]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if examples("python", page)], ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page):
    namespace = {"__name__": "__main__"}
    for example in examples("python", page):
        exec(compile(example, str(page), "exec"), namespace)


def test_the_commands_and_configs_of_the_manual_run_on_its_holdings(capsys):
    Path("prices.csv").write_bytes(gzip.decompress(SAMPLES["sample:stocks"].read_bytes()))
    (holdings,) = examples("csv", *PAGES)
    Path("held.csv").write_text(holdings)
    for words in commands(*examples("sh", *PAGES)):
        assert cli.main(words) == 0, capsys.readouterr().err
    for config in examples("toml", *PAGES):
        Path("example.toml").write_text(config)
        assert cli.main(["run", "example.toml"]) == 0
        assert " 0 failed" in capsys.readouterr().out


def test_the_saved_model_of_the_manual_is_what_save_writes():
    (text,) = examples("json", *PAGES)
    Path("model.json").write_text(text)
    rj.save(rj.load("model.json"), "again.json")
    assert Path("again.json").read_text() == text


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_of_the_help_are_valid_settings(name, monkeypatch):
    started, lines = [], commands(inspect.getdoc(COMMANDS[name]))
    monkeypatch.setattr(running, "execute", lambda run, as_json: started.append(run.cases[0].name))
    assert {cli.main(words) for words in lines} == {0}
    assert started == [name] * len(lines)


@pytest.mark.parametrize("name", rj.__all__)
def test_a_public_name_and_its_methods_have_docstrings(name):
    public = getattr(rj, name)
    # A dataclass without a docstring is given its signature as one.
    assert public.__doc__ and not public.__doc__.startswith(f"{name}(")
    ours = [kind for kind in getattr(public, "__mro__", ()) if kind.__module__.startswith("riskjax.")]
    members = {key: getattr(public, key, None) for kind in ours for key in vars(kind) if not key.startswith("_")}
    methods = [key for key, member in members.items() if inspect.isroutine(member) or isinstance(member, property)]
    assert [key for key in methods if not any(getattr(kind, key).__doc__ for kind in ours if key in vars(kind))] == []
