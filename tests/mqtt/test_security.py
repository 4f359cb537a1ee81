"""Passwords and TLS against a real Mosquitto."""

import subprocess

import pytest
from cryptography.hazmat.primitives import serialization as forms

from tests.mqtt.rig import Rig
from tests.source.pki import authority, issue

PASSWORD = "grüne Pumpe: 7"


def save(folder, name, issued, password=None):
    lock = forms.BestAvailableEncryption(password.encode()) if password else forms.NoEncryption()
    (folder / f"{name}.pem").write_bytes(issued.certificate.public_bytes(forms.Encoding.PEM))
    key = issued.key.private_bytes(forms.Encoding.PEM, forms.PrivateFormat.PKCS8, lock)
    (folder / f"{name}.key").write_bytes(key)


async def start_with_tls(broker, folder, **options):
    """Gives the [mqtt] table that it accepts."""
    ca = authority("CA")
    save(folder, "ca", ca)
    save(folder, "broker", issue("broker", ca, **options))
    save(folder, "own", issue("own", ca), PASSWORD)
    (folder / "ca.cer").write_bytes(ca.der)
    (folder / "secret").write_text(PASSWORD, encoding="utf-8")
    files = f"cafile {folder}/ca.pem", f"certfile {folder}/broker.pem", f"keyfile {folder}/broker.key"
    await broker.start(*files, "require_certificate true", "use_identity_as_username true")
    return {
        "url": f"mqtts://127.0.0.1:{broker.guarded}",
        "ca_file": "ca.pem",
        "certificate": "own.pem",
        "private_key": "own.key",
        "private_key_password": {"file": "secret"},
    }


@pytest.mark.parametrize("ca_file", ["ca.pem", "ca.cer"])
async def test_tls_with_a_certificate_on_each_side(tmp_path, idle_broker, ca_file):
    mqtt = await start_with_tls(idle_broker, tmp_path)
    with idle_broker.subscriber() as heard:
        async with Rig(tmp_path, mqtt | {"ca_file": ca_file}) as rig:
            await rig.cycle_until(lambda: 100 in heard.flows())


@pytest.mark.parametrize(
    ("without", "options", "cure"),
    [
        (("ca_file",), {}, "Give the certificate of its CA as ca_file"),
        ((), {"host": "127.0.0.2"}, "IP address mismatch"),
        ((), {"days": (-9, -2)}, "certificate has expired"),
        (("certificate", "private"), {}, "whether it needs a certificate"),
    ],
)
async def test_tls_that_fails_says_why(tmp_path, idle_broker, caplog, without, options, cure):
    mqtt = await start_with_tls(idle_broker, tmp_path, **options)
    async with Rig(tmp_path, {key: mqtt[key] for key in mqtt if not key.startswith(without)}) as rig:
        await rig.cycle_until(lambda: caplog.text)
    assert cure in caplog.text
    assert not idle_broker.retained()


async def test_a_port_for_tls_says_so(tmp_path, idle_broker, caplog):
    await start_with_tls(idle_broker, tmp_path)
    async with Rig(tmp_path, {"url": f"mqtt://127.0.0.1:{idle_broker.guarded}"}) as rig:
        await rig.cycle_until(lambda: caplog.text)
    assert "write mqtts:// if it is for TLS" in caplog.text


async def test_a_password_is_put_right_with_no_restart(tmp_path, idle_broker, caplog):
    users, secret = tmp_path / "users", tmp_path / "secret"
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "計装", PASSWORD], check=True)
    await idle_broker.start(f"password_file {users}")
    secret.write_text("out of date", encoding="utf-8")
    url = f"mqtt://127.0.0.1:{idle_broker.guarded}"
    async with Rig(tmp_path, {"url": url, "username": "計装", "password": {"file": "secret"}}) as rig:
        await rig.cycle_until(lambda: "It refuses the login" in caplog.text)
        secret.write_text(PASSWORD + "\n", encoding="utf-16")
        await rig.cycle_until(lambda: rig.is_connected)
    assert "out of date" not in caplog.text
