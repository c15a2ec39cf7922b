"""The code in the pages of the manual."""

import os
import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parent.parent


def blocks(text):
    """Each fenced block with its language, and the name of the file that the text around it says to save it as."""
    parts = re.split(r"(?ms)^```(\w+)\n(.*?)^```", text)
    for index in range(1, len(parts), 3):
        name = re.search(r"[Ss]aved? (?:it )?as `(.+?)`", parts[index - 1][-200:] + parts[index + 2][:200])
        yield parts[index], parts[index + 1], name and name[1]


def commands(code, program="lipgraph"):
    """The arguments of each line that calls the program."""
    for line in code.splitlines():
        words = shlex.split(os.path.expandvars(line).rpartition("&&")[2].split(">")[0], comments=True)
        if words and words[0].endswith(program) and words[1] != "view":
            yield words[1:]


def follow(text, cli):
    """Do as a reader does: save the graphs, and run the snippets and lipgraph's commands."""
    for language, code, name in blocks(text):
        if language == "json" and name:
            Path(name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, {})
        for words in commands(code) if language == "sh" else ():
            status, _, err = cli(*words)
            assert status == 0, f"{words}: {err}"
