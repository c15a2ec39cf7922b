"""An authority, and a certificate from it for a server on loopback. Both are made anew for each test."""

import ssl
import tempfile
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

import pytest


def serving(authority, *, address="127.0.0.1", days_left=1):
    """The context for the server. The certificate that clients must trust is written to `authority`."""
    x509 = pytest.importorskip("cryptography.x509")
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    keys, now = {name: ec.generate_private_key(ec.SECP256R1()) for name in ("authority", "server")}, datetime.now(UTC)

    def certificate(name, days, *extensions):
        issuer, subject = (x509.Name.from_rfc4514_string(f"CN={each}") for each in ("authority", name))
        public, times = keys[name].public_key(), (now - timedelta(9), now + timedelta(days))
        builder = x509.CertificateBuilder(issuer, subject, public, x509.random_serial_number(), *times)
        # From Python 3.13 on, a certificate without these is refused.
        own = x509.SubjectKeyIdentifier.from_public_key(public)
        signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(keys["authority"].public_key())
        for each in (own, signer, *extensions):
            builder = builder.add_extension(each, critical=isinstance(each, x509.BasicConstraints))
        return builder.sign(keys["authority"], SHA256()).public_bytes(Encoding.PEM)

    signing = x509.KeyUsage(*[False] * 5, key_cert_sign=True, crl_sign=True, encipher_only=False, decipher_only=False)
    authority.write_bytes(certificate("authority", 1, x509.BasicConstraints(ca=True, path_length=0), signing))
    own = certificate("server", days_left, x509.SubjectAlternativeName([x509.IPAddress(ip_address(address))]))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    with tempfile.TemporaryDirectory() as folder:
        key = keys["server"].private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        (chain := Path(folder, "server.pem")).write_bytes(own + key)
        context.load_cert_chain(chain)
    return context
