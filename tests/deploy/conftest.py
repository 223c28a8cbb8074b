import os
import secrets
import sys

import pytest

from tests.deploy.helpers import ROOT, need, run

BUILD_PATIENCE = 900


@pytest.fixture(scope="session")
def base_image():
    """Built by the documented command, with sshd so that it can play a testbed's host too.

    To skip the build, name an image made in the same way in BDLT_TEST_BASE_IMAGE.
    """
    need("docker")
    if run("docker", "info", check=False).returncode:
        pytest.skip("needs a running Docker engine")
    if ready := os.environ.get("BDLT_TEST_BASE_IMAGE"):
        yield ready
        return
    need("mmdebstrap")
    tag = f"bdlt-test-base-{secrets.token_hex(4)}"
    run(ROOT / "deploy" / "base-image.sh", tag, "openssh-server", timeout=BUILD_PATIENCE)
    yield tag
    run("docker", "rmi", tag)


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))
