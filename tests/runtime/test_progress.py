from hhobench.runtime import progress


def test_compiling_is_announced_and_then_counted_at_intervals(monkeypatch, capsys):
    report = progress.Reporter()
    for second in range(12):
        monkeypatch.setattr(progress, "monotonic", lambda second=second: second)
        for _process in range(2):
            report(progress.Compiling(f"hhobench.linalg.f{second}", f"file{second}"))
            report(progress.NotKept("/cache", "Read-only file system"))
    notice, not_kept, *counts = capsys.readouterr().err.splitlines()
    assert "hhobench compile" in notice and "/cache (Read-only file system)" in not_kept
    assert counts == ["hhobench: compiling kernel 6: linalg.f5", "hhobench: compiling kernel 11: linalg.f10"]
