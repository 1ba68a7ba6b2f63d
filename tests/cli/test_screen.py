import io
import sys

from rich.console import Console

from bmtd import Outcome, Topology
from bmtd.cli.progress import Progress
from bmtd.cli.screen import Screen


def test_names_stay_text(capsys):
    names = ["[red]x[/blue]", ":smile:", "back\\[slash]"]
    screen = Screen()
    screen.table(["node"], [[name] for name in names])
    screen.say(" ".join([*names, "\x1b[2J"]))
    printed = capsys.readouterr().out
    assert [printed.count(name) for name in names] == [2, 2, 2]
    assert "\x1b" not in printed


def test_a_narrow_console_cuts_no_figure(capsys):
    screen = Screen()
    screen.out.width = 30
    figures = [1234567.0 + i for i in range(6)]
    screen.table(["topology", *"abcdef"], [["DSAHS", *figures]])
    printed = capsys.readouterr().out
    assert all(f"{figure:,.0f}" in printed for figure in figures)
    assert max(map(len, printed.splitlines())) <= 30


def test_a_console_without_unicode_prints_any_name(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    Screen().table(["hub", "load"], [["İzmir", 5]])
    assert b"\\u0130zmir" in stream.buffer.getvalue()


def test_plain_progress_is_throttled_but_shows_each_status(capsys):
    progress = Progress(Screen(), lambda: 1.0)
    progress.start()
    for bound in range(50):
        progress({Topology.SAHS: Outcome(Topology.SAHS, "unknown", None, float(bound), 1.0)})
    progress({Topology.SAHS: Outcome(Topology.SAHS, "infeasible", None, None, 1.0)})
    assert [line.split()[3] for line in capsys.readouterr().err.splitlines()] == ["unknown", "infeasible"]


def test_proven_hubs_are_told_at_once(capsys):
    progress = Progress(Screen(), lambda: 1.0)
    for proven in (False, True, True):
        progress({Topology.SAHS: Outcome(Topology.SAHS, "feasible", None, 0.1, 1.0, hubs_proven=proven)})
    assert [line.endswith("hubs proven") for line in capsys.readouterr().err.splitlines()] == [False, True]


def test_a_terminal_gets_a_live_table():
    screen, terminal = Screen(), io.StringIO()
    screen.err = Console(file=terminal, force_terminal=True, width=80, _environ={"TERM": "xterm"})
    progress = Progress(screen, lambda: 1.0)
    progress.start()
    progress({Topology.SAHS: Outcome(Topology.SAHS, "unknown", None, 0.25, 1.0)})
    progress.stop()
    assert all(text in terminal.getvalue() for text in ("best score", "SAHS", "0.250000", "\x1b[?25h"))
