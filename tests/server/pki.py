"""Certificates and users for a secured rig."""

from functools import cache

from asyncua import ua
from asyncua.crypto import security_policies

from flowsoft.config.users import hash_password
from flowsoft.ua import certificates
from tests.server.rig import Rig

POLICIES = {
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
    "Aes128_Sha256_RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Aes256_Sha256_RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}
PASSWORD = "pässwörd 弁"


@cache
def _hash():
    return hash_password(PASSWORD)


def users(**roles):
    return "".join(
        f'[users.{name}]\nrole = "{role}"\npassword_hash = "{_hash()}"\n' for name, role in roles.items()
    )


class SecuredRig(Rig):
    def __init__(self, folder, server='security = "Basic256Sha256"', **options):
        super().__init__(folder, server=server, **options)
        certificates.create_identity(
            folder / "pki/flowsoft.der", folder / "pki/flowsoft-key.pem", hosts=["127.0.0.1"]
        )

    def identity(self, name, *, trusted=True):
        """The files of a client's certificate and key. Its application URI is urn:<name>."""
        files = self.folder / f"{name}.der", self.folder / f"{name}.pem"
        if not files[0].exists():
            identity = certificates.create_identity(*files, uri=f"urn:{name}")
            if trusted:
                certificates.trust(identity.certificate, self.folder / "pki/trusted-clients")
        return files

    async def secure_client(self, name="scada", policy="Basic256Sha256", mode="SignAndEncrypt", user=None):
        client = self.client(user, PASSWORD)
        client.application_uri = f"urn:{name}"
        files = [str(path) for path in self.identity(name)]
        server = str(self.folder / "pki/flowsoft.der")
        await client.set_security(POLICIES[policy], *files, None, server, ua.MessageSecurityMode[mode])
        return client
