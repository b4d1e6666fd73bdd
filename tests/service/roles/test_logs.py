import json
import logging

from groundshift.roles.logs import set_up_logging


def test_logs_hide_passwords_and_do_not_flood(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging, "captureWarnings", lambda _: None)
    for package in ("groundshift", "groundshift_streams"):
        monkeypatch.setattr(logging.getLogger(package), "level", logging.NOTSET)
    set_up_logging(as_json=True, verbose=False)
    for number in range(3000):
        logging.getLogger("groundshift").warning("%04d: ntrip://user:secret@host/A failed", number)
    messages = [json.loads(line)["message"] for line in capsys.readouterr().err.splitlines()]
    assert messages[0] == "0000: ntrip://user:***@host/A failed"
    assert len(messages) <= 20
