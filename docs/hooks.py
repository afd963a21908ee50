"""Gives the MkDocs site two pages from outside docs/: the README as its home, and the examples with the SQL recipes."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
_SHOWN = {"examples": ["*.py"], "examples/dbt": ["*.yml", "models/*.sql", "tests/*.sql"], "sql": ["*.sql"]}
_LANGUAGES = {".py": "python", ".sql": "sql", ".yml": "yaml"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    home = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    files.append(File.generated(config, "examples.md", content=_examples()))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Point each link to an example or a recipe at its place on their page."""
    link = r"\]\((?:\.\./)?((?:examples|sql)(?:/[^)]*)?)\)"
    return re.sub(link, lambda found: f"](examples.md#{_anchor(found[1])})", markdown)


def _examples() -> str:
    parts = ["# Examples and recipes", "These are the files of the repository. Run them from the top of a clone."]
    for folder, patterns in _SHOWN.items():
        parts.append(f"## `{folder}/` {{#{_anchor(folder)}}}")
        for path in (path for pattern in patterns for path in sorted((ROOT / folder).glob(pattern))):
            if not path.name.startswith("."):
                anchor, source = _anchor(path.relative_to(ROOT).as_posix()), path.read_text(encoding="utf-8")
                parts += [f"### `{path.name}` {{#{anchor}}}", f"```{_LANGUAGES[path.suffix]}\n{source}```"]
    return "\n\n".join(parts)


def _anchor(path: str) -> str:
    return re.sub(r"\W", "-", path)
