import subprocess
import sys

import pytest

from flowsoft.errors import InputError
from flowsoft.mqtt.sink import require_usable
from tests.mqtt.rig import config_of
from tests.support.plant import config_text

LOGIN = {"username": "u", "password": {"env": "FLOWSOFT_UNSET"}}
TLS = {"url": "mqtts://127.0.0.1"}


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        *(
            ({"url": url}, "Write one such as")
            for url in ("h:1883", "ws://h", "mqtt://h:x", "mqtt://h/topic")
        ),
        ({"url": "mqtt://u:hush@h"}, "Use the username and password keys"),
        *(({"prefix": prefix}, "cannot start a topic") for prefix in ("a/#", "+", "$SYS", "a/")),
        ({"client_id": "a\0"}, "without control characters"),
        ({"username": "u", "password": "hush"}, "A secret does not belong in this file"),
        ({"password": {"env": "X"}}, "password needs username"),
        ({"url": "mqtt://broker.example", **LOGIN}, "allow_plain_password = true"),
        ({"ca_file": "empty"}, "no use for ca_file"),
        (LOGIN, "mqtt.password: The environment variable FLOWSOFT_UNSET is not set"),
        (TLS | {"ca_file": "absent"}, "mqtt.ca_file: .* No such file"),
        (TLS | {"ca_file": "empty"}, "it holds no certificate"),
        (TLS | {"certificate": "empty"}, "certificate needs private_key"),
        (TLS | {"certificate": "empty", "private_key": "empty"}, "they are not such a pair"),
    ],
)
def test_a_mistake_has_its_cure(tmp_path, keys, cure):
    (tmp_path / "empty").touch()
    with pytest.raises(InputError, match=cure) as error:
        require_usable(config_of(tmp_path, {"url": "mqtt://127.0.0.1", **keys}))
    assert "hush" not in str(error.value)


@pytest.mark.parametrize(("url", "place"), [("mqtt://[::1]", ("::1", 1883)), ("MQTTS://h/", ("h", 8883))])
def test_the_standard_ports(tmp_path, url, place):
    settings = config_of(tmp_path, {"url": url}).mqtt
    assert (settings.host, settings.port) == place


def test_check_warns_of_the_missing_extra(tmp_path, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "aiomqtt", None)
    (path := tmp_path / "plant.toml").write_text(config_text({"mqtt": TLS}), encoding="utf-8")
    done = cli("check", path)
    assert done.returncode == 0
    assert "warning: mqtt: needs aiomqtt" in done.stdout


def test_the_sink_is_imported_without_the_extra():
    code = "import sys, flowsoft.mqtt.sink; sys.exit('aiomqtt' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
