from types import SimpleNamespace

from abm_network.runtime.execution import working


def test_a_log_says_how_long_is_left(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(
        "abm_network.runtime.execution.time", SimpleNamespace(monotonic=lambda: clock[0])
    )

    def advance(state, step):
        clock[0] += 60
        return state

    with working(0, progress=True) as work:
        work.iterate("Sampling", 10, advance, {})
    lines = capsys.readouterr().err.splitlines()
    assert lines[:2] == ["Sampling...", "Sampling: 10%, about 9 minutes left."]
    assert lines[-1] == "Sampling: 80%, about 2 minutes left."
