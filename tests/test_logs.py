import logging

from agent import logs


def test_repeats_are_folded_and_text_stays_on_one_line(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(logs.time, "monotonic", lambda: now[0])
    monkeypatch.setenv("JOURNAL_STREAM", "1:1")
    handler = logs.FoldingHandler()
    record = logging.makeLogRecord({"msg": "heat: silent\n\x1b[2J", "levelno": logging.WARNING})
    for _ in range(10):
        handler.emit(record)
    now[0] = logs.FOLD_S
    handler.emit(record)
    line = r"<4>heat: silent\n\x1b[2J"
    assert capsys.readouterr().err.splitlines() == [line, line, line, f"{line} (7 repeats were not shown)"]
