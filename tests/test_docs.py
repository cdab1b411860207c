"""The README and the manual: examples run, settings validate, commands parse and links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import click
import pandas as pd
import pytest
import yaml
from click.testing import CliRunner
from sklearn.datasets import load_breast_cancer

from docs import generate
from gbcomponents.home import gbflow_home
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import load_settings
from gbflow.cli import main
from tests.gbcore.sentences import sentences
from tests.gbflow.customers import customers

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(language):
    return [
        pytest.param(block, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, block in enumerate(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S))
    ]


def commands(text):
    lines = re.findall(r"^gbflow (.*?)(?: > \S+)?(?: +#.*)?$", text.replace("\\\n", ""), re.M)
    return [shlex.split(line) for line in lines]


@pytest.fixture(scope="module")
def demo():
    assert CliRunner().invoke(main, ["demo"]).exit_code == 0


@pytest.mark.slow
@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(code, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "example"})


@pytest.mark.slow
def test_the_readmes_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("churn.csv", "new.csv"):
        customers().rename(columns={"outcome": "churned"}).to_csv(name, index=False)
    shell = "".join(block.values[0] for block in blocks("sh") if block.id.startswith("README"))
    found = [arguments for arguments in commands(shell) if arguments != ["ui"]]
    assert len(found) >= 2
    for arguments in found:
        result = CliRunner().invoke(main, arguments)
        assert result.exit_code == 0, result.output


@pytest.mark.slow
def test_the_tutorials_commands_run(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(gbflow_home() / "demo", tmp_path, dirs_exist_ok=True)
    shell = "".join(block.values[0] for block in blocks("sh") if block.id.startswith("tutorial"))
    outputs = []
    for arguments in commands(shell):
        if arguments[0] == "review":  # the page has tests of its own; the same rows are decided in a file
            assert CliRunner().invoke(main, ["audit", *arguments[1:], "--out", "rows.csv"]).exit_code == 0
            rows = pd.read_csv("rows.csv").head(100)
            tumours = load_breast_cancer()
            rows["decision"] = tumours.target_names[tumours.target[rows["key"].str[1:].astype(int) - 1]]
            rows.to_csv("tumours-review.csv", index=False)
        elif arguments[0] == "serve":
            assert load_settings(arguments[1], {"schedule": {"cron": arguments[-1]}}).name == "tumours"
        else:
            outputs.append(CliRunner().invoke(main, arguments))
            assert outputs[-1].exit_code == 0, outputs[-1].output
    assert "gbflow helped" in " ".join(outputs[1].output.split())
    assert "The champion of tumours is model" in outputs[-1].output


@pytest.mark.slow
@pytest.mark.parametrize("page", ["groups", "rare-class", "text"])
def test_the_short_guides_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows, (texts, topics) = customers(), sentences()
    pd.concat([rows, rows.assign(fee=rows["fee"] + 1)]).rename(columns={"outcome": "churn"}).to_csv("visits.csv")
    rows.replace("left", "fraud").rename(columns={"outcome": "status"}).to_csv("payments.csv")
    texts.assign(topic=topics).to_csv("tickets.csv")
    found = commands("".join(block.values[0] for block in blocks("sh") if block.id.startswith(page)))
    assert found
    for arguments in found:
        result = CliRunner().invoke(main, arguments)
        assert result.exit_code == 0, result.output


@pytest.mark.parametrize("text", blocks("yaml"))
def test_settings_examples_validate(text):
    Settings.model_validate({"data": "rows.csv", "target": "label", **yaml.safe_load(text)})


@pytest.mark.parametrize("text", [block for block in blocks("sh") if commands(block.values[0])])
def test_shell_examples_use_real_commands_and_flags(text):
    for arguments in commands(text):
        command, context = main, click.Context(main)
        while isinstance(command, click.Group):
            command = command.get_command(context, arguments.pop(0))
        flags = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
        assert {word for word in arguments if word.startswith("--")} <= flags


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]


def test_the_readme_lists_every_page():
    assert {ROOT / path for path in re.findall(r"\(([\w/-]+\.md)\)", PAGES[0].read_text())} == set(PAGES[1:])


def test_the_generated_reference_is_up_to_date():
    for page, text in generate.pages().items():
        assert page.read_text(encoding="utf-8") == text, "run make docs"
