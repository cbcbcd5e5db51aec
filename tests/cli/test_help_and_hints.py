import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import click
import numba
import pytest
from clips import read_record

from rpcabg.cli import group, help
from rpcabg.evaluation import demo
from rpcabg.settings.outputs import OUTPUTS


def flags_by_group(text):
    sections = re.findall(r"^(\S.*):\n((?:  .*\n)+)", text, re.MULTILINE)
    return {title: re.findall(r"^  (?:-\w, )?--([\w-]+)", rows, re.M) for title, rows in sections}


def test_help_says_first_what_a_run_writes_and_has_the_solver_last(cli, video):
    text = cli("decompose", "--help").out
    cli("decompose", video, "-o", "out")
    opening = text.partition("Common options:")[0]
    assert [path.name for path in Path("out").iterdir() if path.name not in opening] == []
    groups = flags_by_group(text)
    assert groups["Common options"][:2] == ["out", "outputs"]
    assert "solver" in next(title for title in reversed(groups) if title != help.OTHERS)
    assert [name for name in OUTPUTS if name not in text] == []


@pytest.mark.parametrize("name", group.commands)
def test_help_lists_every_option_once(cli, name):
    listed = [flag for flags in flags_by_group(cli(name, "-h").out).values() for flag in flags]
    options = [option for option in group.commands[name].params if isinstance(option, click.Option)]
    assert sorted(listed) == sorted(["help", *(option.opts[-1][2:] for option in options)])


@pytest.mark.parametrize("name", group.commands)
def test_help_has_no_blank_rows_and_no_undefined_symbols(cli, name):
    text = cli(name, "-h").out
    assert not re.search(r" $", text, re.MULTILINE)
    assert "sparse foreground S" in text or not re.search(r"\b[LS]\b", text)


def test_an_option_that_no_group_names_comes_last(cli, monkeypatch):
    command = group.commands["decompose"]
    monkeypatch.setattr(command, "params", [click.Option(["--new"]), *command.params])
    title, flags = list(flags_by_group(cli("decompose", "--help").out).items())[-1]
    assert title == help.OTHERS and "new" in flags


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("de", ["decompose", "demo"]),
        ("decompose in.mp4 --sens", ["--sensitivity"]),
        ("decompose -o a.mp4 --method s", ["svdfree"]),
        ("live --outputs masks,m", ["masks,mask-video", "masks,model", "masks,mot"]),
        ("batch --config paper-t", ["paper-tau"]),
        ("decompose --roi ma", ["file,ma"]),
        ("decompose in", ["file,in"]),
    ],
)
def test_the_shell_is_offered_words(cli, monkeypatch, line, offered):
    monkeypatch.setenv("_RPCABG_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", f"rpcabg {line}")
    monkeypatch.setenv("COMP_CWORD", str(len(line.split())))
    answer = cli()
    assert (answer.out.replace("plain,", "").split(), answer.err) == (offered, "")


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_bash_completes_with_the_printed_script():
    script = """eval "$(_RPCABG_COMPLETE=bash_source rpcabg)"
        COMP_WORDS=(rpcabg decompose --format t); COMP_CWORD=3
        _rpcabg_completion rpcabg; echo "${COMPREPLY[@]}" """
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    assert subprocess.check_output(["bash", "-c", script], env=os.environ | path) == b"tiff\n"


def test_an_unknown_shell_gets_one_line(cli, monkeypatch):
    monkeypatch.setenv("_RPCABG_COMPLETE", "csh_source")
    cli(ok=False).fails_with(2, "bash_source")


def test_an_output_named_like_a_video_is_still_a_folder_with_a_warning(cli, video):
    done = cli("decompose", video, "-o", "out.MP4", "--outputs", "model", "--quiet")
    assert "warning: out.MP4: -o names a folder" in done.err
    assert read_record(Path("out.MP4"))["frames"] == 40
    assert "warning" not in cli("reconstruct", "out.MP4", "-o", "again.mp4").err
    cli("decompose", video, "-o", "again.mp4", ok=False).fails_with(1, "is a file")
    assert "warning" not in cli("decompose", video, "-o", "run.v2", "--end", 8).err


@pytest.mark.parametrize(
    ("arguments", "code", "hint"),
    [
        (["in.mp4"], 2, "did you mean: rpcabg decompose in.mp4"),
        (["my  $clip.mp4", "--gray"], 2, "rpcabg decompose 'my  $clip.mp4' --gray"),
        (["-o", "out", "frames"], 2, "rpcabg decompose -o out frames"),
        (["-"], 2, "rpcabg live -"),
        (["decompos", "in.mp4"], 2, "No such command"),
        (["decompose", "in.mp4", "my result"], 1, "-o 'my result'"),
        (["decompose", "in.mp4", "frames"], 1, "-o frames"),
        (["live", "in.mp4", "result"], 2, "-o result"),
        (["demo", "-o", "out", "a", "b"], 2, "a: is an argument too many"),
    ],
)
def test_a_slip_gets_a_hint_and_writes_nothing(cli, video, tmp_path, arguments, code, hint):
    shutil.copy(video, "in.mp4")
    Path("frames").mkdir()
    cli(*arguments, ok=False).fails_with(code, hint)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["frames", "in.mp4"]


@pytest.mark.parametrize("before", [(), ("demo",), ("decompose", "in.mp4")])
def test_a_hint_never_repeats_a_password(cli, before):
    failed = cli(*before, "rtsp://user:it's-secret@localhost/stream", ok=False)
    assert failed.code and "error: " in failed.err and "secret" not in failed.err


def compile_something():
    numba.njit(lambda: 0)()


def test_the_demo_times_a_run_that_compiled_nothing(cli, monkeypatch):
    real, totals = demo.decompose_into, []

    def compiling_at_first(*arguments):
        if not totals:
            compile_something()
        facts = real(*arguments)
        totals.append(facts["timings"]["total"])
        return facts

    monkeypatch.setattr(demo, "decompose_into", compiling_at_first)
    monkeypatch.setattr(demo, "render", lambda *_, real=demo.render: real(30, (96, 128)))
    printed = cli("demo", "--threads", 1).out
    assert len(totals) == 2 and f"({30 / totals[1]:.0f} frames/s)" in printed
    cli("demo", "--threads", 1)
    assert len(totals) == 3


def test_a_run_that_compiled_claims_no_frame_rate(cli, video, monkeypatch):
    from rpcabg.jobs import decompose

    real = decompose.decompose_into
    monkeypatch.setattr(decompose, "decompose_into", lambda *a: compile_something() or real(*a))
    printed = cli("decompose", video, "--end", 8, "--threads", 1).out
    assert "(with compiling)" in printed and "frames/s" not in printed
