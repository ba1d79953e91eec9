#!/usr/bin/python3
"""Writes the man pages and the completion for bash from a program's --help, so that all agree.

    from_help.py PROGRAM FOLDER
"""

from __future__ import annotations

import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

COMPLETION = """\
# shellcheck shell=bash
_nearfs() {
  local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} word words
  local command=nearfs
  local -A commands=(%s)
  local -A flags=(%s)
  local -A values=(%s)
  for word in "${COMP_WORDS[@]:1:COMP_CWORD - 1}"; do
    [[ " ${commands[$command]-} " == *" $word "* ]] && command+=" $word"
  done
  words=${commands[$command]-}
  [[ $previous == -* ]] && words=${values[$previous]-}
  [[ $current == -* ]] && words=${flags[$command]}
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}
complete -o default -F _nearfs nearfs
"""
VALUES = {"--mode": "write-back write-around", "--offline": "wait stale",
          "--log-level": "debug info warning error"}


@dataclass
class Help:
    words: list[str]  # Such as nearfs, peer and invite.
    summary: str
    usage: str
    sections: dict[str, list[tuple[str, str]]]  # Under each heading, terms and what they mean.

    def commands(self) -> list[str]:
        return [name for name, _ in self.sections.get("Subcommands", [])]

    def flags(self) -> list[str]:
        return [flag for term, _ in self.sections["Options"]
                for flag in term.split()[0].split(",") if flag.startswith("--")]


def run(*argv: str) -> str:
    return subprocess.run(argv, stdout=subprocess.PIPE, text=True, check=True).stdout


def read_help(program: str, words: list[str]) -> Iterator[Help]:
    """Of a command, and of all below it."""
    # What a long term means starts on the next line.
    text = re.sub(r"\n {8,}", "  ", run(program, *words[1:], "--help"))
    summary, usage, *lines = filter(str.strip, text.splitlines())
    sections: dict[str, list[tuple[str, str]]] = {}
    for line in lines:
        if line.startswith(" "):
            term, _, meaning = line.strip().partition("  ")
            sections[list(sections)[-1]].append((term, meaning.strip()))
        else:
            sections[line.rstrip(":")] = []
    arguments = usage[usage.index("["):]
    found = Help(words, summary.rstrip("."), arguments, sections)
    yield found
    for command in found.commands():
        yield from read_help(program, [*words, command])


def roff(text: str) -> str:
    escaped = text.replace("\\", r"\e").replace("-", r"\-").replace("~", r"\(ti")
    return r"\&" + re.sub(r"`([^`]*)`", r"\\fB\1\\fP", escaped)


def man_page(page: Help, version: str) -> str:
    name = "-".join(page.words)
    lines = [f'.TH {name.upper()} 1 "" "{version}" "nearfs manual"', ".nh", ".ad l",
             ".SH NAME", rf"{name} \- {page.summary}",
             ".SH SYNOPSIS", f'.B {" ".join(page.words)}', roff(page.usage)]
    headings = {"Positionals": "ARGUMENTS", "Subcommands": "COMMANDS"}
    for heading, items in page.sections.items():
        lines.append(f".SH {headings.get(heading, heading.upper())}")
        for term, meaning in items:
            if heading == "Examples":
                lines += [".EX", roff(term), ".EE"]
            elif heading == "Subcommands":
                lines += [".TP", f".BR {roff(f'{name}-{term}')} (1)", roff(meaning)]
            else:
                lines += [".TP", f".B {roff(term.removesuffix(' REQUIRED'))}", roff(meaning)]
    lines += [".SH EXIT STATUS", "0 for success, 1 for a failure, and 2 for a wrong call.",
              ".SH SEE ALSO", ".BR nearfs (1),", ".BR mount.nearfs (8),",
              "and the manual in /usr/share/doc/nearfs/docs"]
    return "\n".join(lines) + "\n"


def bash_table(rows: dict[str, str]) -> str:
    return "".join(f'\n    ["{key}"]="{value}"' for key, value in rows.items() if value) + "\n  "


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def main(program: str, folder: Path) -> None:
    version = run(program, "--version").strip()
    pages = list(read_help(program, ["nearfs"]))
    for page in pages:
        write(folder / "man/man1" / f"{'-'.join(page.words)}.1", man_page(page, version))
    commands = {" ".join(page.words): " ".join(page.commands()) for page in pages}
    flags = {" ".join(page.words): " ".join(page.flags()) for page in pages}
    write(folder / "bash-completion/completions/nearfs",
          COMPLETION % (bash_table(commands), bash_table(flags), bash_table(VALUES)))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
