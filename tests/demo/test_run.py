import os
import signal
import subprocess

from tests.support.service import COMMAND


def test_demo_without_a_terminal_prints_calls_and_a_breach_and_ends_cleanly_at_ctrl_c():
    demo = subprocess.Popen(
        [*COMMAND, "demo", "--seconds", "90", "--http", "127.0.0.1:0"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    lines = []
    for line in demo.stdout:
        lines.append(line)
        if "limit breach opened" in line:
            break
    os.killpg(demo.pid, signal.SIGINT)  # as a terminal does
    rest, errors = demo.communicate(timeout=300)
    printed = "".join(lines) + rest
    assert (demo.returncode, errors) == (0, "")
    assert "margin call issued" in printed
    assert "limit breach opened" in printed
    assert "\x1b" not in printed
