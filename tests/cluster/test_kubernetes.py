"""Our files against a real API server on loopback. No container runs, so every pod stays pending.

It needs kube-apiserver and etcd on the PATH, which conda-forge has as kubernetes-server and etcd.
"""

import json
import shutil
import ssl
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import ExitStack, suppress

import pytest
import reference
from helpers import ROOT, write_csv
from processes import SPARK_HOME, environment, free_port, started, wait_until

pytestmark = [pytest.mark.cluster, pytest.mark.large]
PODS = "/api/v1/namespaces/cem-spark/pods"
RBAC = "/apis/rbac.authorization.k8s.io/v1/namespaces/cem-spark"
COLLECTIONS = (
    "/api/v1/namespaces",
    "/api/v1/namespaces/cem-spark/serviceaccounts",
    f"{RBAC}/roles",
    f"{RBAC}/rolebindings",
)


class Server:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url, self.certificate = f"https://127.0.0.1:{self.port}", folder / "apiserver.crt"

    def ask(self, path, body=None, token="admin"):
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/yaml"}
        request = urllib.request.Request(self.url + path, body and body.encode(), headers)
        secure = urllib.request.HTTPSHandler(
            context=ssl.create_default_context(cafile=self.certificate)
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({}), secure).open(
            request
        ) as answer:
            return json.load(answer)

    def is_ready(self):
        with suppress(OSError):
            return bool(self.ask("/api/v1/namespaces/default"))

    def pods(self, role):
        return self.ask(f"{PODS}?labelSelector=spark-role%3D{role}")["items"]

    def submit(self, token, *more):
        (self.folder / "config").write_text("{}")
        command = [SPARK_HOME / "bin" / "spark-submit", "--master", f"k8s://{self.url}"]
        command += ["--properties-file", ROOT / "conf" / "kubernetes.conf"]
        settings = {"container.image": "cem-spark", "file.upload.path": self.folder / "uploads"}
        for mode in ("authenticate", "authenticate.submission"):
            settings |= {f"{mode}.oauthToken": token, f"{mode}.caCertFile": self.certificate}
        for key, value in settings.items():
            command += ["--conf", f"spark.kubernetes.{key}={value}"]
        own = environment(
            KUBECONFIG=str(self.folder / "config"), PYSPARK_DRIVER_PYTHON=sys.executable
        )
        own = {key: value for key, value in own.items() if "proxy" not in key.lower()}
        return started([*command, *more], self.folder / "submit.log", env=own)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    if not (shutil.which("kube-apiserver") and shutil.which("etcd")):
        pytest.skip("needs kube-apiserver and etcd")
    folder = tmp_path_factory.mktemp("kubernetes")
    own, (store, peer) = Server(folder), (f"http://127.0.0.1:{free_port()}" for _ in range(2))
    (folder / "tokens").write_text("admin,admin,1,system:masters\n")
    subprocess.run(["openssl", "genrsa", "-out", folder / "key", "2048"], check=True)
    etcd = ["etcd", f"--data-dir={folder}/etcd", f"--initial-cluster=default={peer}"]
    etcd += [f"--{flag}-client-urls={store}" for flag in ("listen", "advertise")]
    etcd += [f"--{flag}-peer-urls={peer}" for flag in ("listen", "initial-advertise")]
    api = ["kube-apiserver", f"--etcd-servers={store}", f"--cert-dir={folder}"]
    api += [
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        f"--secure-port={own.port}",
    ]
    api += ["--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.0.0.0/24"]
    api += ["--authorization-mode=RBAC", f"--token-auth-file={folder}/tokens"]
    api += [f"--service-account-{flag}-file={folder}/key" for flag in ("key", "signing-key")]
    with ExitStack() as running:
        running.enter_context(started(etcd, folder / "etcd.log"))
        running.enter_context(started([*api, "--service-account-issuer=tests"], folder / "api.log"))
        wait_until(own.is_ready, "the API server", seconds=60, pause=0.2)
        documents = (ROOT / "conf" / "kubernetes-rbac.yaml").read_text().split("\n---\n")
        for collection, document in zip(COLLECTIONS, documents, strict=True):
            own.ask(collection, document)
        yield own


def test_a_submit_creates_the_drivers_pod(server):
    job = "local:///opt/jobs/infer.py", "posts", "--out", "out", "--config", "nightly.toml"
    how = "--files", ROOT / "conf" / "nightly.toml"
    how += "--conf", "spark.kubernetes.submission.waitAppCompletion=false"
    with server.submit("admin", *how, *job) as submit:
        assert submit.wait(120) == 0, (server.folder / "submit.log").read_text()[-3000:]
    (pod,) = server.pods("driver")
    (container,) = pod["spec"]["containers"]
    assert pod["spec"]["serviceAccountName"] == "spark"
    assert container["resources"]["limits"]["memory"] == "4Gi"
    assert tuple(container["args"][-len(job) :]) == job
    assert [file.name for file in server.folder.glob("uploads/*/*.toml")] == ["nightly.toml"]


def test_a_driver_creates_its_executors_pods_under_our_role(server, tmp_path):
    request = "{apiVersion: authentication.k8s.io/v1, kind: TokenRequest, spec: {}}"
    token = server.ask(f"{COLLECTIONS[1]}/spark/token", request)["status"]["token"]
    with pytest.raises(urllib.error.HTTPError, match="403"):
        server.ask("/api/v1/namespaces/cem-spark/secrets", token=token)
    how = ["--deploy-mode", "client", "--conf", "spark.ui.enabled=false"]
    how += [f"--conf=spark.driver.{key}=127.0.0.1" for key in ("host", "bindAddress")]
    job = ROOT / "jobs" / "inspect_trace.py", write_csv(tmp_path / "t.csv", reference.PAPER)
    with server.submit(token, *how, *job) as submit:
        wait_until(
            lambda: len(server.pods("executor")) == 8 or submit.poll() is not None, "pods", 90, 0.5
        )
        pods, log = server.pods("executor"), (server.folder / "submit.log").read_text()
    assert (len(pods), "forbidden" in log.lower()) == (8, False), log[-3000:]
    for pod in pods:
        assert pod["spec"]["containers"][0]["resources"]["requests"] == {
            "cpu": "4",
            "memory": "10Gi",
        }
