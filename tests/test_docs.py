import re
import shlex

import click
import pytest

from edge import cli as gateway
from tests.support.gateway import ROOT
from tests.support.models import write_csv
from trainer import cli as trainer
from trainer.cli import command_reference
from trainer.demo.simulation import simulate

PAGES = [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/*.md"))]
PROGRAMS = {"heatcast": trainer.main, "heatcast-gateway": gateway.main}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def test_the_command_reference_is_current():
    assert (ROOT / command_reference.PAGE).read_text("utf-8") == command_reference.reference_page(), (
        "run `make docs`"
    )


def test_the_index_lists_every_page():
    listed = re.findall(r"\]\(([\w-]+\.md)", (ROOT / "docs/README.md").read_text("utf-8"))
    assert {*listed, "README.md"} == {page.name for page in ROOT.glob("docs/*.md")}


@each_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@each_page
def test_the_commands_and_flags_that_are_shown_exist(page):
    text = page.read_text("utf-8").replace("\\\n", " ")
    for program, line in re.findall(
        r"^\s*(?:sudo (?:-u \S+ )?\S*?)?(heatcast(?:-gateway)?) (.*)", text, re.MULTILINE
    ):
        command, words = PROGRAMS[program], shlex.split(line, comments=True)
        while words:
            word = words.pop(0)
            if word.startswith("--"):
                flag = word.split()[0]  # --for-file takes a flag and its value in quotes
                assert any(flag in param.opts for param in command.params), line
                words = words[isinstance(command, click.Group) :]
            elif isinstance(command, click.Group):
                command = command.get_command(click.Context(command), word)
                assert command, line


def test_the_python_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_csv(simulate(100, 3600), tmp_path / "history.csv")
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/compare.md").read_text("utf-8"), re.DOTALL)
    exec(example)
    assert sorted(capsys.readouterr().out.split()[::2]) == ["boosting", "linear", "persistence_daily"]
