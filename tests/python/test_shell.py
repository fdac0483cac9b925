"""The SQL shell, at a terminal."""

import pexpect
from conftest import BINARY


def open_shell(sandbox):
    env = sandbox.env | {"XDG_STATE_HOME": str(sandbox.folder / "state"), "TERM": "xterm"}
    shell = pexpect.spawn(
        BINARY, ["sql", "store"], cwd=sandbox.folder, env=env, encoding="utf-8", timeout=60, dimensions=(50, 200)
    )
    shell.expect_exact("gramstore> ")
    return shell


def say(shell, keys, *expected):
    shell.send(keys)
    for text in expected:
        shell.expect_exact(text)


def interrupt(shell):
    """Sends Ctrl-C until it takes effect, because one that arrives before the query has begun is lost."""
    for _ in range(60):
        shell.sendintr()
        if shell.expect_exact(["interrupted", pexpect.TIMEOUT], timeout=0.5) == 0:
            return
    raise AssertionError("Ctrl-C does not end the query")


def test_it_survives_errors_and_ctrl_c_and_keeps_its_history(sandbox):
    sandbox.build(["a ; a"])
    with open_shell(sandbox) as shell:
        say(shell, "SELECT nothing;\r", "error:", "gramstore> ")
        say(shell, "SELECT * FROM range(5000);\r", "| 999", "only the first 1,000 rows", "gramstore> ")
        say(shell, "SELECT 1; SELECT max(value % 7) FROM range(9000000000000);\r", "1 row(s)")
        interrupt(shell)
        shell.expect_exact("gramstore> ")
        say(shell, "SELECT 1000 + count FROM counts WHERE gram = ';'\r", "...> ")
        say(shell, ";\r", "| 1001", "gramstore> ")
        say(shell, "\x04")
        shell.expect(pexpect.EOF)
    assert shell.exitstatus == 0
    with open_shell(sandbox) as shell:
        say(shell, "\x1b[A\r", "| 1001", "gramstore> ")
