"""Record the commit in the wheel, so that results from an installed hhobench can name it."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CommitHook(BuildHookInterface):
    def _git(self, *arguments: str) -> str:
        return subprocess.check_output(["git", *arguments], cwd=self.root, text=True).strip()

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable" or not Path(self.root, ".git").exists():
            return
        try:
            changed = self._git("status", "--porcelain", "hhobench")
            commit = self._git("rev-parse", "HEAD") + ("+dirty" if changed else "")
        except (OSError, subprocess.CalledProcessError):
            return
        self._folder = tempfile.TemporaryDirectory()
        path = Path(self._folder.name, "commit.txt")
        path.write_text(commit)
        build_data["force_include"][str(path)] = "hhobench/commit.txt"
