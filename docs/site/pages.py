"""Give the site the layout of the repository, so that a relative link works in both.

The navigation has every page of docs/, in the order in which the README last links to them.
"""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

# Besides the pages, a link may lead to these.
LINKED = "docs/images/*", "experiments/*.py", "experiments/benchmarks/*.*", "*.cff"


def _found(config: MkDocsConfig, *patterns: str) -> dict[str, Path]:
    root = Path(config.config_file_path).parent
    paths = (path for pattern in patterns for path in sorted(root.glob(pattern)))
    return {path.relative_to(root).as_posix(): path for path in paths}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    home, manual, others = (_found(config, glob) for glob in ("README.md", "docs/*.md", "*.md"))
    readme = home["README.md"].read_text(encoding="utf-8")
    ordered = sorted(manual, key=lambda name: (name not in readme, readme.rfind(name)))
    config.nav = [{"Overview": "README.md"}, *ordered, *sorted(others.keys() - home)]
    for name, path in (manual | others | _found(config, *LINKED)).items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files
